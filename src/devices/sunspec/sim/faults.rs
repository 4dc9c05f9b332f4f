//! The faults of a SunSpec map.

use crate::devices::sunspec::models::documented_chain;
use crate::profile::Profile;
use crate::sim::Fault::*;
use crate::sim::{Fault, SeededFault, TimerFlaw};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MapFault {
    MarkerElsewhere,
    NoEndModel,
    NoCommon,
    ShortCommon,
    WrongLength,
    MandatoryMissing,
    BadScaleFactor,
    MissingScaleFactor,
    UnlistedEnum,
    TopBit,
    BrokenUtf8,
    OddNan,
    RandomCorruption,
    ZeroPad,
    ZeroAccumulator,
    StaticMoves,
    ScaleMoves,
    LostPoint,
    NoBlockRead,
    NoSingleRead,
    NoSingleWrite,
    DroppedWrite,
    FirstOfGroupOnly,
    InvalidAccepted,
    ReadOnlyAccepted,
    FirstCurveWritable,
    AdoptIgnored,
    BadIndexCompletes,
    NeverReverts,
    CountdownStuck,
    NoExtension,
    NoCancel,
    WriteResetsAnother,
    WriteResetsOlderCurve,
    EnableIgnored,
    LimitInert,
    LimitOvershoots,
    LimitLatches,
    ZeroLimitIgnored,
    DisconnectIgnored,
    RatingOfZero,
    ImpossibleFactor,
    VarInert,
    VarInverted,
    VarOvershoots,
    VarEnableIgnored,
    VarLatches,
    FactorInert,
    FactorOvershoots,
    FactorEnableIgnored,
    FactorLatches,
    VoltVarIgnored,
    VoltWattIgnored,
    WattVarIgnored,
    ScaleFollowsPower,
    StaticMovesLater,
    CounterStepsBack,
    CounterSleeps,
    ValueFlickers,
    MovedMap,
    EnergyRescaled,
    OwnValueRefused,
    SyncMemberDropped,
    ScaleFactorWritable,
    NoMultipleWrite,
    TimeAloneIgnored,
    HeaderReadsApart,
    TwoLongModels,
    Overcounted,
    Asleep,
    StandardPointMissing,
    Restarts,
    SaysOff,
    AllOnesSentinel,
    TakesBeyondRating,
    AdoptDeclined,
    UnlistedSetting,
}

#[rustfmt::skip]
pub const FAULTS: &[(MapFault, &str, &str, &str)] = { use MapFault::*; &[
    (MarkerElsewhere, "marker-elsewhere", "DEV-1", "the map is at 41000"),
    (NoEndModel, "no-end-model", "DEV-1", "the chain ends in one zero register, then exceptions"),
    (NoCommon, "no-common", "DEV-2", "there is no Common model"),
    (ShortCommon, "short-common", "MOD-1", "Common declares 15 registers and holds 13; unmapped reads get silence"),
    (WrongLength, "wrong-length", "MOD-1", "the inverter model declares two registers more than it has"),
    (MandatoryMissing, "mandatory-missing", "MOD-1", "the mandatory Hz is not implemented"),
    (BadScaleFactor, "bad-scale-factor", "MOD-1", "a scale factor reads 11"),
    (MissingScaleFactor, "missing-scale-factor", "MOD-1", "VA has a value, and VA_SF none"),
    (UnlistedEnum, "unlisted-enum", "MOD-1", "St reads 77"),
    (TopBit, "bitfield-top-bit", "MOD-1", "Evt1 has its top bit set"),
    (BrokenUtf8, "broken-utf-8", "MOD-1", "a string of the second Common model ends in byte C2"),
    (OddNan, "odd-nan", "MOD-1", "a float reads FFFFFFFF"),
    (RandomCorruption, "random-corruption", "MOD-1", "one length or point, chosen by the seed, is wrong"),
    (AllOnesSentinel, "all-ones-sentinel", "sentinels", "the signed DCW is not implemented, and reads FFFF"),
    (TakesBeyondRating, "takes-beyond-rating", "beyond-rating", "the setpoints of active and reactive power take any value"),
    (AdoptDeclined, "adopt-declined", "CRV-2", "every request to adopt a curve fails"),
    (UnlistedSetting, "unlisted-setting", "MOD-1", "the writable VArAct reads 0, which it does not list"),
    (ZeroPad, "zero-pad", "pad", "a pad reads 0"),
    (ZeroAccumulator, "zero-accumulator", "accumulators", "the mandatory WH reads 0"),
    (StaticMoves, "static-point-moves", "static-points", "a static scale factor changes soon after the start"),
    (ScaleMoves, "scale-factor-moves", "steady-scale-factors", "DCW_SF changes soon after the start"),
    (LostPoint, "lost-point", "MOD-1", "Hz answers exception 02"),
    (NoBlockRead, "no-block-read", "MOD-2", "the inverter models read in pieces, but not whole"),
    (NoSingleRead, "no-single-read", "MB-2", "a model's ID cannot be read alone"),
    (NoSingleWrite, "no-fc06", "MB-1", "FC06 gets exception 01"),
    (DroppedWrite, "dropped-write", "MOD-3", "writes are acknowledged and never applied"),
    (FirstOfGroupOnly, "first-of-group-only", "MOD-3", "a grouped write reaches only its first point"),
    (InvalidAccepted, "invalid-accepted", "EXC-1", "an enum takes any number"),
    (ReadOnlyAccepted, "read-only-accepted", "EXC-2", "read-only points take writes"),
    (FirstCurveWritable, "first-curve-writable", "CRV-1", "the active curve takes writes"),
    (AdoptIgnored, "adopt-ignored", "CRV-2", "adopting completes, and curve 1 stays as it was"),
    (BadIndexCompletes, "bad-index-completes", "CRV-3", "adopting a curve that does not exist completes"),
    (NeverReverts, "never-reverts", "REV-1", "the power limit outlasts its reversion time"),
    (CountdownStuck, "countdown-stuck", "REV-1", "the remaining reversion time stays at 0"),
    (NoExtension, "no-extension", "REV-2", "a running reversion timer cannot be extended"),
    (NoCancel, "no-cancel", "REV-3", "a running reversion timer cannot be cancelled"),
    (WriteResetsOlderCurve, "write-resets-older-curve", "side-effects", "a write to VRefOfs of model 121 resets a curve point of model 126"),
    (WriteResetsAnother, "write-resets-another", "write-sequences", "a write to VRefOfs of model 121 resets a curve point of model 705"),
    (EnableIgnored, "enable-ignored", "enable-gates-limit", "the power limit acts while it is disabled"),
    (LimitInert, "limit-inert", "power-limit-acts", "the power limit reads back, and the power does not follow"),
    (LimitOvershoots, "limit-overshoots", "power-limit-followed", "the power limit is exceeded by 40 %"),
    (ZeroLimitIgnored, "zero-means-no-limit", "plant.sequences", "a limit of 0 leaves the plant at full power"),
    (DisconnectIgnored, "disconnect-ignored", "disconnect-acts", "Conn reads 0, and the inverter goes on"),
    (LimitLatches, "limit-latches", "power-limit-deactivation", "the power limit stays in force after it is disabled"),
    (VarInert, "var-inert", "reactive-power-acts", "the reactive power setpoints read back, and do nothing"),
    (VarInverted, "var-inverted", "reactive-power-acts", "the reactive power setpoint of model 704 acts with the opposite sign"),
    (VarOvershoots, "var-overshoots", "reactive-power-followed", "the reactive power setpoints are exceeded by 40 %"),
    (VarEnableIgnored, "var-enable-ignored", "reactive-power-needs-activation", "the reactive power setpoint of model 123 acts while it is disabled"),
    (VarLatches, "var-latches", "reactive-power-deactivation", "a reactive power setpoint stays in force after it is disabled"),
    (FactorInert, "pf-inert", "power-factor-acts", "the power factors read back, and do nothing"),
    (FactorOvershoots, "pf-overshoots", "power-factor-followed", "a power factor gives 40 % too much reactive power"),
    (FactorEnableIgnored, "pf-enable-ignored", "power-factor-needs-activation", "the power factor of model 123 acts while it is disabled"),
    (FactorLatches, "pf-latches", "power-factor-deactivation", "a power factor stays in force after it is disabled"),
    (VoltVarIgnored, "volt-var-ignored", "volt-var-acts", "the volt-var curve is adopted and enabled, and does nothing"),
    (VoltWattIgnored, "volt-watt-ignored", "volt-watt-acts", "the volt-watt curve is adopted and enabled, and does nothing"),
    (WattVarIgnored, "watt-var-ignored", "watt-var-acts", "the watt-var curve is adopted and enabled, and does nothing"),
    (ScaleFollowsPower, "scale-factor-follows-power", "soak.scale-factors", "A_SF switches between -2, -1 and 0, and the currents with it"),
    (StaticMovesLater, "static-point-moves-later", "soak.static-points", "a static scale factor changes after a minute"),
    (CounterStepsBack, "counter-steps-back", "soak.counters-rise", "WH steps back now and then"),
    (CounterSleeps, "counter-sleeps", "soak.counters-stay", "WH reads 0 for two minutes in four"),
    (ValueFlickers, "value-comes-and-goes", "soak.sentinels", "the mandatory Hz is not implemented for two minutes in four"),
    (OwnValueRefused, "limit-refuses-all", "MOD-3", "the mandatory power limit of model 123 refuses every write, even of its own value"),
    (SyncMemberDropped, "sync-member-dropped", "MOD-3", "Ext, the second point of a sync group, is acknowledged and dropped"),
    (ScaleFactorWritable, "scale-factor-writable", "EXC-2", "scale factors take writes"),
    (NoMultipleWrite, "no-fc16", "MB-1", "FC16 gets exception 01"),
    (TimeAloneIgnored, "time-alone-ignored", "REV-2", "a write of the reversion time alone neither extends nor cancels"),
    (HeaderReadsApart, "header-reads-apart", "MOD-2", "a model reads only without its header"),
    (TwoLongModels, "two-long-models", "MOD-1", "two models 502 of length 88 follow each other, and their lengths lead on"),
    (Overcounted, "count-past-length", "MOD-1", "model 160 counts more modules than its length holds"),
    (Asleep, "model-asleep", "MOD-1", "the body of model 103 answers exception 04"),
    (StandardPointMissing, "ieee-1547-point-missing", "MOD-4", "Alrm of model 701, which IEEE 1547 requires, is not implemented"),
    (RatingOfZero, "rating-of-zero", "physics.values-under-power", "WRtg reads 0 while the inverter gives power"),
    (SaysOff, "says-off", "physics.values-under-power", "St reads OFF while the inverter gives power"),
    (ImpossibleFactor, "impossible-power-factor", "physics.plausible-settings", "PFRtgQ1 reads a cosine far below -1"),
    (Restarts, "restart-gives-sentinels", "soak.sentinels", "after a minute it restarts, and its measurements have no value for 40 s"),
    (MovedMap, "moved-map", "diff.layout", "Common has the other of its two lengths, so every later address moves by 1"),
    (EnergyRescaled, "energy-rescaled", "diff.counter-fell", "WH counts in a unit ten times larger, under the same scale factor"),
]};

impl From<MapFault> for Fault {
    fn from(fault: MapFault) -> Self {
        Self::Own { device: "sunspec", number: fault as u8 }
    }
}

/// Procedures that a protocol fault breaks as well as its own check.
const ALSO_CAUGHT_BY: [(Fault, &str); 6] = [
    (ExceptionLength, "TCP-1"),
    (HangsOnBrokenHeader, "TCP-2"),
    (NoReassembly, "TCP-3"),
    (CrcSwapped, "RTU-1"),
    (KeepsPartialFrame, "RTU-3"),
    (UnknownFunctionSilence, "EXC-3"),
];

const ON_A_LINE: [(Fault, &str, &str, &str); 4] = [
    (
        KeepsOldAddress,
        "keeps-old-address",
        "RTU-5",
        "on RTU, the device answers at its old address too after a new DA",
    ),
    (LosesLongReplies, "loses-long-replies", "RTU-2", "on RTU, some long replies are lost"),
    (BroadcastIgnored, "broadcast-ignored", "RTU-4", "on RTU, a broadcast write is not applied"),
    (
        AddressIgnored,
        "address-ignored",
        "RTU-5",
        "on RTU, a new DA is stored, and the device stays where it was",
    ),
];

pub fn add(profile: &Profile, faults: &mut Vec<SeededFault>) {
    if documented_chain(profile).is_some() {
        return;
    }
    for (fault, procedure) in ALSO_CAUGHT_BY {
        faults
            .iter_mut()
            .filter(|seeded| seeded.fault == fault)
            .for_each(|seeded| seeded.caught_by.push(format!("sunspec.{procedure}")));
    }
    let of_map =
        FAULTS.iter().map(|&(fault, name, check, about)| (fault.into(), name, check, about));
    faults.extend(
        of_map
            .chain(ON_A_LINE)
            .chain([
                (
                    TimerFlaw::Capped(255).into(),
                    "long-reversion-cut",
                    "reversion-sequences",
                    "every reversion time over 255 s ends at 255 s",
                ),
                (
                    Fault::HangsUpAt(40_087, 40_136),
                    "hangs-up-on-a-model",
                    "MOD-1",
                    "a read of the body of model 103 costs the connection",
                ),
            ])
            .map(|(fault, name, check, about)| SeededFault {
                name: name.into(),
                about: about.into(),
                caught_by: vec![if check.contains('.') {
                    check.into()
                } else {
                    format!("sunspec.{check}")
                }],
                fault,
                map: None,
            }),
    );
}
