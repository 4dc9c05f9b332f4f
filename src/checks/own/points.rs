//! Finds the point and the number that a step means.

use crate::error::Mistake;
use crate::model::{DueReading, Given, MISSING, Operation, Snapshot};
use crate::profile::{Point, PointId, Profile, Tier, no_such_point};

/// The maps of a profile, as far as they are known before any contact.
pub struct Maps {
    pub maps: Vec<Profile>,
    /// Whether only the device can say which of the points it has, and where.
    pub is_open: bool,
}

/// A write in words, with its tier.
type Planned = (Tier, String);

impl Maps {
    /// What the steps write. A mistake comes with the place of its step. All steps have to fit one map.
    pub fn writes_of(&self, steps: &[Operation]) -> Result<Vec<Planned>, (usize, Mistake)> {
        let on_map = |map: &Profile| {
            let planned = steps
                .iter()
                .enumerate()
                .map(|(place, step)| self.plan(map, step).map_err(|why| (place, why)));
            planned.collect::<Result<Vec<_>, _>>().map(|writes| writes.concat())
        };
        let (fitting, misfits): (Vec<_>, Vec<_>) =
            self.maps.iter().map(|map| (map, on_map(map))).partition(|(_, it)| it.is_ok());
        // The map that fits best says what is wrong.
        let fit = |(map, misfit): &(&Profile, Result<_, (usize, _)>)| {
            let place = misfit.as_ref().err()?.0;
            Some((place, !self.candidates(map, steps[place].named_point()?).is_empty()))
        };
        let best = fitting.into_iter().next().or(misfits.into_iter().max_by_key(fit));
        best.map_or(Ok(Vec::new()), |(_, writes)| writes)
    }

    /// Refuses a name that no map has.
    pub fn require_known(&self, names: &[String]) -> Result<(), Mistake> {
        let is_known = |name: &&String| {
            self.may_be_an_address(name)
                || self.maps.iter().any(|map| !self.candidates(map, name).is_empty())
        };
        names
            .iter()
            .find(|name| !is_known(name))
            .map_or(Ok(()), |name| Err(no_such_point(name, &self.maps)))
    }

    fn may_be_an_address(&self, name: &str) -> bool {
        self.is_open && name.trim_start_matches("holding:").parse::<u16>().is_ok()
    }

    /// The points that a name may mean. An open map has each group once, at made-up addresses.
    fn candidates(&self, map: &Profile, name: &str) -> Vec<PointId> {
        map.named(&if self.is_open {
            lazy_regex::regex_replace_all!(r"\[\d+\]", name, "[1]")
        } else {
            name.into()
        })
    }

    fn plan(&self, map: &Profile, step: &Operation) -> Result<Vec<Planned>, Mistake> {
        let Some(name) = step.named_point() else { return Ok(Vec::new()) };
        let value = if let Operation::Set { value, .. } = step { Some(value) } else { None };
        if self.may_be_an_address(name) {
            return Ok(Vec::from_iter(
                value.map(|value| (Tier::Write, format!("{value} to {name}"))),
            ));
        }
        let candidates = self.candidates(map, name);
        let &first = candidates.first().ok_or_else(|| no_such_point(name, &self.maps))?;
        let id = match self.is_open {
            true => candidates
                .iter()
                .copied()
                .min_by_key(|&id| (map[id].tier.is_none(), map[id].tier))
                .unwrap_or(first),
            false => map.one_named(name, |id| suits(&map[id], step))?,
        };
        let point = &map[id];
        // Only the device gives the scale factor.
        require_fitting(point, step, point.scale_at.is_none())?;
        let Some((value, tier)) = value.zip(point.tier) else { return Ok(Vec::new()) };
        let is_timed = map
            .controls_with(id)
            .flat_map(|control| &control.forms)
            .any(|form| form.timeout.is_some());
        let timer = is_timed.then(|| {
            (tier, format!("the timer and the watchdog of {name}, so that a value ends by itself"))
        });
        Ok([(tier, format!("{value} to {name}"))].into_iter().chain(timer).collect())
    }
}

fn suits(point: &Point, step: &Operation) -> bool {
    if step.is_write() { point.tier.is_some() } else { !point.write_only }
}

/// The point of a step on a unit that has been read.
pub fn point_of(survey: &Snapshot, step: &Operation, name: &str) -> Result<PointId, Mistake> {
    let profile = &survey.profile;
    let is_absent = |id: PointId| profile[id].in_model.is_some() && survey.is_blank(id);
    let id = profile.one_named(name, |id| suits(&profile[id], step) && !is_absent(id))?;
    require_fitting(&profile[id], step, true).map(|()| id)
}

fn require_fitting(point: &Point, step: &Operation, is_scaled: bool) -> Result<(), Mistake> {
    let name = &point.name;
    let has_numbers = point.format.kind.words().is_some() || point.span.table.holds_bits();
    match step {
        Operation::Set { .. } if point.tier.is_none() => {
            Err(format!("{name} is not writable").into())
        }
        Operation::Set { .. } if !has_numbers => {
            Err(format!("{name} holds a text, and only numbers can be written").into())
        }
        Operation::Set { value, .. } => {
            let number = number_of(point, value)?;
            let held = point.format.number(&point.format.encode(number));
            let slack = if point.format.resolution() > 0.0 {
                point.format.resolution() * 1e-3
            } else {
                number.abs() * 1e-6
            };
            match held {
                _ if !is_scaled => Ok(()),
                None if number.is_nan() => Ok(()),
                Some(held) if (held - number).abs() <= slack => Ok(()),
                Some(held) if !number.is_nan() => {
                    Err(format!("{name} cannot hold {value}; the nearest value is {held}").into())
                }
                _ => Err(format!("{name} cannot hold {value}").into()),
            }
        }
        Operation::Expect { .. } if point.write_only => {
            Err(format!("{name} cannot be read").into())
        }
        Operation::Expect { reading: DueReading::Is(given) | DueReading::IsNot(given), .. }
            if has_numbers =>
        {
            let is_missing = number_of(point, given)?.is_nan();
            if is_missing {
                Err("write `missing = true` or `missing = false` for that".into())
            } else {
                Ok(())
            }
        }
        Operation::Expect {
            reading:
                DueReading::Is(Given::Number(_))
                | DueReading::IsNot(Given::Number(_))
                | DueReading::Between { .. },
            ..
        } if !has_numbers => {
            Err(format!("{name} holds a text, so give `is` with a text in quotes").into())
        }
        _ => Ok(()),
    }
}

/// The number that a user means for a point. NaN is its sentinel.
pub fn number_of(point: &Point, given: &Given) -> Result<f64, Mistake> {
    let text = match given {
        Given::Number(number) => return Ok(*number),
        Given::Text(text) => text,
    };
    let named = point.values.iter().find(|(_, meaning)| meaning.eq_ignore_ascii_case(text));
    let is_missing = [MISSING, "nan"].iter().any(|word| text.eq_ignore_ascii_case(word));
    named.map(|(&value, _)| value as f64).or(is_missing.then_some(f64::NAN)).ok_or_else(|| {
        let names = Vec::from_iter(point.values.values().map(String::as_str)).join(", ");
        let choice = if names.is_empty() {
            "with a decimal point and no unit".into()
        } else {
            format!("or one of {names}")
        };
        format!("`{text}` is no value of {}; give a number {choice}", point.name).into()
    })
}
