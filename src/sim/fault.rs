//! The faults that a simulated device can be given, each with the checks that must catch it.

use std::time::Duration;

use crate::profile::{Ending, PointId, Profile, Range};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    TransactionIdLowByte,
    WrongUnitId,
    ReplyProtocolId,
    ExceptionLength,
    ShortReadReply,
    UnusedBitsSet,
    TruncatedWriteReply,
    DuplicateReply,
    UnsolicitedFrames,
    /// A request that reaches from the first address to the last costs the connection.
    HangsUpAt(u16, u16),
    DroppedRequests,
    LateReply,
    SlowStart,
    NoReassembly,
    FirstFrameOnly,
    DeafWhileBusy,
    AnswersAnyProtocol,
    HangsOnBrokenHeader,
    EmptyReadAccepted,
    OversizeReadFails,
    SmallReadLimit,
    UnmappedFails,
    UnmappedSilence,
    AddressWraps,
    UnknownFunctionSilence,
    EmptyWriteAccepted,
    ByteCountUnchecked,
    AnyCoilValue,

    CrcUnchecked,
    CrcSwapped,
    CrcSometimesWrong,
    AnswersAnyAddress,
    AnswersBroadcast,
    BroadcastIgnored,
    KeepsPartialFrame,
    LosesLongReplies,
    AddressIgnored,
    KeepsOldAddress,

    LostPoint(PointId),
    SwappedWords(PointId),
    FillerForMissing(PointId),
    /// The point reads a value outside its range or list.
    Illegal(PointId),
    /// The point reads 20 % low.
    Skewed(PointId),
    Frozen(PointId),
    /// The point stops moving now and then. This fault and the next two come and go by the minute,
    /// so only a soak sees them.
    Stalls(PointId),
    StepsBack(PointId),
    Sleeps(PointId),
    /// The point reads a little below 0, and now and then with the high word of 0.
    Torn(PointId),
    /// A short request restarts the device. That takes a frame that only `fuzz` sends.
    CrashesOnShortRequest,
    CrashesOnSecondFrame,
    HangsOnHugeQuantity,
    QuantityLowByte,
    RefusedWriteApplied,
    DropsConnections,
    SlowReplies,
    ZeroForMissing(PointId),
    AlwaysMissing(PointId),
    ZeroForMissingTwin,
    UnsignedTwin,
    ReservedUnreadable,
    ReservedReadOnly,
    ZeroFiller,
    ClosedReadable,
    ClosedWritable,
    FirstOfBlockOnly,
    DroppedWrite(PointId),
    NotShown(PointId),
    EdgeRefused(PointId),
    RangeUnchecked(PointId),
    NanAccepted(PointId),

    AbsoluteNotShown,
    RivalIgnored,
    RivalAlwaysWins,
    ModeStuck,
    EffectOutlives,
    /// A timeout has a fault. `only` is the first setpoint of the one control that has it.
    Timeout {
        fault: TimeoutFault,
        only: Option<PointId>,
    },
    /// This switch does not keep its setpoint from acting.
    SwitchIgnored(PointId),
    /// The setpoint acts while its direction says stop.
    DirectionStopIgnored(PointId),
    /// The first is a commit that does nothing, and the second one that no change waits for.
    CommitIgnored(PointId),
    CommitNotNeeded(PointId),
    /// Of the setpoints of this one's control, the wrong one governs.
    WrongSource(PointId),
    /// This setpoint beats the other parties' limits.
    OthersIgnored(PointId),
    /// The point takes the values in the gaps of its range.
    GapUnchecked(PointId),

    ActivationIgnored(PointId),
    ActivationLatches(PointId),
    /// The plant makes 40 % more of the setpoint, half of it, nothing, its opposite, or its size alone.
    Overshoots(PointId),
    FallsShort(PointId),
    Inert(PointId),
    Inverted(PointId),
    Unsigned(PointId),
    /// The plant misreads the setpoint at this address.
    Misreads(u16, super::Misreading),
    /// The displays keep to the grid operator's limit, and the plant does not.
    PlantPassesRival,
    FallsBack(PointId),
    SiblingActivates,
    /// The first is processed while the second, another control's activation, is on.
    OpenedBy(PointId, PointId),
    /// A write to the first puts the second back to its default.
    Resets(PointId, PointId),
    DropsEveryNthWrite(u8),
    /// Until the first write, a read that lies inside the read before it has its lowest bits flipped.
    InnerReadsDiffer,
    /// A timer has a flaw. `only` is the address of the one timer that has it.
    Timer {
        flaw: TimerFlaw,
        only: Option<u16>,
    },

    /// The register keeps an illegal value, which never takes effect.
    EchoesIllegal(PointId),
    /// The point reads a thousandth of its value.
    InKilo(PointId),
    ExportNegative(PointId),
    Spikes(PointId),
    CountsInHighWord(PointId),

    /// One that only a certain device can have, which numbers its own.
    Own {
        device: &'static str,
        number: u8,
    },
}

/// One way in which a timeout breaks what the profile says of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeoutFault {
    NeverExpires,
    ExpiresEarly,
    RunsSlow,
    ValidTimeInSeconds,
    DeafAfterExpiry,
    RewriteIgnored,
    ValidTimeKeepsTimer,
    ShorterValidTimeIgnored,
    WatchdogIgnored,
    WatchdogForever,
    WatchdogRevival,
    SameValueRenews,
    ReadIgnored,
    NotKept,
    FallbackIgnored,
    NotReset,
    /// The setpoint ends in the registers, and the plant stays where it is.
    PlantStays,
}

impl TimeoutFault {
    /// The fault that frees the plant in place of this ending.
    pub fn of_ending(ending: Ending) -> Option<Self> {
        match ending {
            Ending::Keeps => Some(Self::NotKept),
            Ending::Fallback(_) => Some(Self::FallbackIgnored),
            Ending::Resets(_) => Some(Self::NotReset),
            Ending::Free | Ending::Reverts { .. } => None,
        }
    }
}

impl From<TimeoutFault> for Fault {
    fn from(fault: TimeoutFault) -> Self {
        Self::Timeout { fault, only: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimerFlaw {
    /// The event goes wrong once it has come so many times since the last setpoint.
    Transition {
        event: TimerEvent,
        after: u8,
        misstep: Misstep,
    },
    /// It runs for at most so many seconds.
    Capped(u16),
    Wrapped(u16),
    Percent(u16),
    /// Starting one timer restarts all that are running.
    Shared,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimerEvent {
    /// A setpoint while none is in force.
    Start,
    Setpoint,
    Watchdog,
    /// A watchdog write after the setpoint has lapsed.
    LateWatchdog,
    ShorterTime,
    SameTime,
    LongerTime,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Misstep {
    Ignored,
    NeverEnds,
    EndsNow,
    Added,
    Restarts,
}

/// One or more timers of a unit, as far as the documents speak of them.
pub struct Timers {
    pub label: String,
    pub only: Option<u16>,
    /// The events whose effect is stated.
    pub events: Vec<TimerEvent>,
    /// Whether its time can be set.
    pub has_time: bool,
    /// Whether the unit has others beside it.
    pub has_company: bool,
}

impl TimerEvent {
    pub fn of_new_time(old: Duration, new: Duration) -> Self {
        [Self::ShorterTime, Self::SameTime, Self::LongerTime][(new.cmp(&old) as i8 + 1) as usize]
    }
}

impl From<TimerFlaw> for Fault {
    fn from(flaw: TimerFlaw) -> Self {
        Self::Timer { flaw, only: None }
    }
}

impl Fault {
    /// The point that it is about, where that is a setpoint on which the plant acts wrongly.
    pub fn misread_setpoint(self) -> Option<PointId> {
        use Fault::*;
        match self {
            Overshoots(id) | FallsShort(id) | Inert(id) | Inverted(id) | Unsigned(id) => Some(id),
            _ => None,
        }
    }

    /// Whether it shows only on an RTU line, which the embedded simulator then is.
    pub fn needs_line(self) -> bool {
        use Fault::*;
        matches!(
            self,
            CrcUnchecked
                | CrcSwapped
                | CrcSometimesWrong
                | AnswersAnyAddress
                | AnswersBroadcast
                | BroadcastIgnored
                | KeepsPartialFrame
                | LosesLongReplies
                | AddressIgnored
                | KeepsOldAddress
        )
    }
}

#[derive(Clone, Debug)]
pub struct SeededFault {
    pub name: String,
    pub about: String,
    /// Ids of the checks that it must turn to `fail` or `warn`.
    pub caught_by: Vec<String>,
    pub fault: Fault,
    /// The map whose units have it; `None` for a fault of the whole server.
    pub map: Option<String>,
}

impl SeededFault {
    /// Whether it takes some minutes of polling to show.
    pub fn needs_soak(&self) -> bool {
        self.caught_by.iter().any(|id| {
            id.starts_with("soak.") || id.starts_with("physics.") || id == "plant.within-limits"
        })
    }
}

/// A fault that is yet to be given its point.
pub type OfPoint = fn(PointId) -> Fault;

/// The faults of one map.
pub struct FaultList<'a> {
    pub profile: &'a Profile,
    pub faults: Vec<SeededFault>,
}

impl FaultList<'_> {
    pub fn add(&mut self, fault: impl Into<Fault>, name: &str, checks: &[&str], about: &str) {
        let profile = self.profile;
        let id =
            |check: &str| if check.contains('.') { check.into() } else { profile.check_id(check) };
        let device = profile.device.as_ref();
        self.faults.push(SeededFault {
            name: device.map_or(name.into(), |device| format!("{}-{name}", device.name)),
            about: about.into(),
            caught_by: checks.iter().copied().map(id).collect(),
            fault: fault.into(),
            map: Some(profile.name.clone()),
        });
    }

    /// Adds a fault of one point. `what` says what the point does wrong.
    pub fn add_of(&mut self, id: PointId, fault: OfPoint, name: &str, check: &str, what: &str) {
        self.add(fault(id), name, &[check], &format!("{} {what}", self.profile[id].label()));
    }

    /// Adds a fault of the holding register point at `address`, if the profile has it.
    pub fn add_at(&mut self, address: u16, fault: OfPoint, name: &str, check: &str, what: &str) {
        if let Some(id) = self.profile.holding(address) {
            self.add_of(id, fault, name, check, what);
        }
    }
}

pub fn far_above(range: Range) -> f64 {
    range.max + range.max.abs() / 2.0 + 1.0
}

pub const INTERMITTENT_TIME: Duration = Duration::from_secs(120);

/// Whether a fault that comes and goes is there now. It is in the second and third minute of every
/// four.
pub fn is_intermittent_now(now: Duration) -> bool {
    (60..60 + INTERMITTENT_TIME.as_secs()).contains(&(now.as_secs() % 240))
}
