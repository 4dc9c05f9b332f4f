//! One entry of the journal. It holds all that putting it back takes, so `restore` needs no profile.

use serde::{Deserialize, Serialize};

use super::role::{Ends, Role};
use super::watch::{Doubt, Watch};
use crate::codec::{Format, quantity};
use crate::profile::Tier;
use crate::safety::writable::Writable;
use crate::wire::{Bytes, Span};

/// A unit, and addresses on it.
pub type Place = (u8, Span);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Change {
    pub unit: u8,
    pub point: String,
    pub span: Span,
    pub tier: Tier,
    /// How to read its value. Absent for registers of unknown type.
    pub format: Option<Format>,
    pub measure: String,
    pub bound: Option<Ends>,
    /// What the addresses read before the first write.
    pub old: Bytes,
    /// What to write back. Later entries stand in if the device will not take the first.
    pub put_back: Vec<Bytes>,
    /// Whether there was no old value to go back to, so `put_back` is a neutral one.
    pub released: bool,
    /// Earlier releases call it `leased`.
    #[serde(default, alias = "leased")]
    pub display: Option<Displayed>,
    /// Every value that we have sent.
    pub written: Vec<Bytes>,
    /// Whether it has to be written even if it reads as it did, to be in effect again.
    pub rewrite: bool,
    pub read_back: ReadBack,
    /// Other journalled addresses, to be written just before `put_back`.
    pub prelude: Vec<Prelude>,
    pub opening: Option<Opening>,
    pub witness: Option<Witness>,
    /// What the guard has seen of it. Absent where the addresses do not read what is written to
    /// them.
    #[serde(default)]
    pub watch: Option<Watch>,
    /// Its place in its control, if it is a setpoint of one.
    #[serde(default)]
    pub role: Option<Role>,
    /// The register with the power of ten that `format` and all the values here go by.
    #[serde(default)]
    pub scale_at: Option<Span>,
    #[serde(default)]
    pub runs_out: Option<RunsOut>,
}

/// The end of an old value that was under a timer, and would have ended by itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunsOut {
    /// When it ends at the latest, in device time from the start of the run.
    pub after_seconds: f64,
    /// What stands for no setpoint.
    pub instead: Bytes,
}

/// A write that has to come just before an entry is put back.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Prelude {
    pub span: Span,
    pub bytes: Bytes,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ReadBack {
    Own,
    /// A write-only output, which an input shows, and which lapses by itself if nothing else works.
    At {
        unit: u8,
        span: Span,
        lapses_after_seconds: u16,
    },
    /// The point is a request, and is undone once `span` holds `value` again.
    Shows {
        span: Span,
        value: Bytes,
    },
    /// The point is the bus address, and the entry's unit is where the device was moved to.
    Moved {
        home: u8,
    },
    /// An acknowledgement is all there is.
    Never,
}

/// The switch without which a write to the point may come to nothing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Opening {
    pub span: Span,
    pub value: Bytes,
    pub was_open: bool,
}

/// The old value was a 0 that was not in force. If it shows here in the end, `fallback` replaces it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Witness {
    pub span: Span,
    pub fallback: Bytes,
}

/// What is known of a setpoint that is judged by its display, and not by its own register.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Displayed {
    pub shows: Span,
    pub format: Format,
    /// Whether the device displays what is written, so an unknown value there is someone else's.
    pub reads_back: bool,
    /// What it displayed before the first write.
    pub first_shown: Option<f64>,
    /// Values that it may display with no setpoint in force, or after clamping one. Only a journal of
    /// the first release needs them, since that kept no watch.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unremarkable: Vec<f64>,
    /// Whether another controller wrote `put_back` during the run.
    pub yielded: bool,
}

impl Change {
    pub fn new(writable: &Writable, typed: Option<(Format, &str)>, old: &[u8]) -> Self {
        Self {
            unit: writable.unit,
            point: writable.name.clone(),
            span: writable.span,
            tier: writable.tier,
            format: typed.map(|(format, _)| format),
            measure: typed.map(|(_, measure)| measure.into()).unwrap_or_default(),
            bound: writable.bound.map(|(range, _)| range.into()),
            old: old.into(),
            put_back: vec![old.into()],
            released: false,
            display: None,
            written: Vec::new(),
            rewrite: false,
            read_back: ReadBack::Own,
            prelude: Vec::new(),
            opening: None,
            witness: None,
            watch: Some(Watch::of(old)),
            role: None,
            scale_at: None,
            runs_out: None,
        }
    }

    /// What the guard has to know to let it be put back.
    pub fn writable(&self) -> Writable {
        Writable {
            unit: self.unit,
            span: self.span,
            name: self.point.clone(),
            tier: self.tier,
            // A bound is on our values, and not on those of another controller.
            bound: if self.theirs().is_none() {
                self.bound.map(Ends::range).zip(self.format)
            } else {
                None
            },
            momentary: false,
        }
    }

    pub fn place(&self) -> Place {
        (self.unit, self.span)
    }

    pub fn label(&self) -> String {
        match self.format {
            Some(_) => format!("{} ({})", self.point, self.span.address),
            None => self.point.clone(),
        }
    }

    pub fn is_written(&self) -> bool {
        !self.written.is_empty()
    }

    /// What another controller has written since.
    pub fn theirs(&self) -> Option<&Bytes> {
        self.watch.as_ref()?.theirs.as_ref()
    }

    pub fn doubt(&self) -> Option<&Doubt> {
        self.watch.as_ref()?.doubt.as_ref()
    }

    /// Its bytes, as they were last read.
    pub fn holds(&self) -> &Bytes {
        self.watch.as_ref().map_or(&self.old, |watch| &watch.holds)
    }

    /// The level of a value, for a setpoint whose nominal value is known.
    pub fn level(&self, bytes: &Bytes) -> Option<f64> {
        Some(self.number(&bytes.0)? / self.role.as_ref()?.per_level?)
    }

    /// Whether it is a limit, and the value holds the plant back or may do so.
    pub fn restricts_at(&self, bytes: &Bytes) -> bool {
        self.role.as_ref().is_some_and(|role| role.is_limit)
            && self.level(bytes).is_none_or(|level| level < 100.0)
    }

    pub fn encode(&self, value: f64) -> Option<Bytes> {
        Some(Bytes::from(self.format?.encode(value)))
    }

    /// Follows a change of the device's scale factor. Each value keeps its meaning in real units.
    pub fn rescale(&mut self, exponent: i8) {
        let Some(before) = self.format.filter(|format| format.exponent != exponent) else { return };
        let after = Format { exponent, ..before };
        let convert = |bytes: &mut Bytes| {
            bytes.0 =
                before.number(&bytes.0).map_or(bytes.0.clone(), |value| after.encode(value).into());
        };
        let instead = self.runs_out.iter_mut().map(|end| &mut end.instead);
        self.put_back.iter_mut().chain(&mut self.written).chain(instead).for_each(convert);
        convert(&mut self.old);
        if let Some(watch) = &mut self.watch {
            // The device may have converted its register, or may have left the count as it was.
            let mut converted = [&watch.expected[..], std::slice::from_ref(&watch.holds)].concat();
            converted.iter_mut().chain(&mut watch.also_ours).for_each(convert);
            watch.clamped.iter_mut().for_each(convert);
            watch.theirs.iter_mut().chain(&mut watch.after_a_lapse).for_each(convert);
            watch.doubt.iter_mut().for_each(|doubt| convert(&mut doubt.value));
            watch.expected.extend(converted);
        }
        self.format = Some(after);
    }

    pub fn number(&self, bytes: &[u8]) -> Option<f64> {
        self.format?.number(bytes)
    }

    pub fn show(&self, bytes: &[u8]) -> String {
        match self.number(bytes) {
            Some(number) => quantity(number, &self.measure),
            None if bytes.len() > 8 => format!("{} ...", Bytes::from(&bytes[..8])),
            None => Bytes::from(bytes).to_string(),
        }
    }
}
