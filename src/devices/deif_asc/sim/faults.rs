//! The faults that only an ASC can have.

use crate::sim::Fault;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AscFault {
    OneSeriesSwapped,
    DayAboveMonth,
    SunSpecPowerTenfold,
    WeatherDiffers,
    ReferenceInTenths,
    ZeroForUnsupported,
    OpenString,
    MissingCountStuck,
    MissingIdWrong,
    BadConversion,
    TripAboveTotal,
    WrongDerType,
    NotApplicableZero,
    UnlistedState,
    NeverThrottled,
    ValuePastLimit,
    FlagsDiffer,
    NoSingleWrite,
    ParameterDropped,
    LimitUnchecked,
    NoFlagWrites,
    WatchdogDropped,
    ErrorIgnored,
    TripNotReset,
    AlarmCountWrong,
    CommandUnknown,
    BreakerIgnored,
    ConnIgnored,
    LimitInAnyMode,
    LimitInNoMode,
    FactorFirst,
    AutoCommandsIgnored,
    AvailableIgnored,
    MainsCountersSwapped,
}

#[rustfmt::skip]
pub const FAULTS: &[(AscFault, &str, &str, &str)] = { use AscFault::*; &[
    (OneSeriesSwapped, "mixed-word-order", "word-order", "the genset energy counters have the other word order"),
    (DayAboveMonth, "day-above-month", "energy-periods", "the day's reactive energy is above the month's"),
    (SunSpecPowerTenfold, "sunspec-power-tenfold", "views-agree", "W_SF is one too high"),
    (ReferenceInTenths, "reference-in-tenths", "references", "PV_P_ref counts in tenths of a kilowatt"),
    (WeatherDiffers, "weather-differs", "related-values-agree", "SunSpec shows half the irradiance"),
    (ZeroForUnsupported, "zero-for-unsupported", "support-matrix", "what the PV protocol lacks reads 0"),
    (OpenString, "open-string", "strings", "the protocol's name fills its field, with no NUL"),
    (MissingCountStuck, "missing-count-stuck", "missing-nodes", "the count of missing inverters stays 0"),
    (MissingIdWrong, "missing-id-wrong", "missing-nodes", "the highest missing id is one too high"),
    (BadConversion, "bad-conversion", "genset-conversion", "Conversion gives 3 decimals"),
    (TripAboveTotal, "trip-above-total", "genset-plausibility", "the total fuel counter has lost its high word"),
    (WrongDerType, "wrong-der-type", "sunspec-layout", "DERTyp reads 82"),
    (NotApplicableZero, "not-applicable-zero", "not-applicable", "the NA point DCW reads 0"),
    (UnlistedState, "undocumented-state", "states", "St reads 2, which only SunSpec lists"),
    (NeverThrottled, "never-throttled", "throttled-state", "St stays MPPT while the plant is curtailed"),
    (ValuePastLimit, "parameter-past-limit", "parameter-limits", "a parameter's timer is above its maximum"),
    (FlagsDiffer, "flags-differ", "parameter-flags", "Enable is 1 as a register and 0 as a coil"),
    (NoSingleWrite, "no-fc06", "parameter-writes", "outside SunSpec, FC06 gets exception 01"),
    (ParameterDropped, "parameter-dropped-write", "parameter-writes", "parameter writes are acknowledged and never applied"),
    (LimitUnchecked, "parameter-limit-unchecked", "parameter-out-of-range", "a parameter takes any value"),
    (NoFlagWrites, "no-flag-writes", "parameter-flag-writes", "writing a flag gets exception 01"),
    (WatchdogDropped, "pv-watchdog-dropped", "write-area", "writes to PV_watch_dog are acknowledged and lost"),
    (ErrorIgnored, "pv-shutdown-ignored", "pv-error", "PV_error 200 raises no alarm"),
    (TripNotReset, "fuel-trip-not-reset", "fuel-trip-reset", "Fuel_trip_reset does nothing"),
    (AlarmCountWrong, "alarm-count-wrong", "alarm-counts", "more alarms are acknowledged than there are"),
    (CommandUnknown, "command-unknown", "commands", "the island mode command gets exception 02"),
    (BreakerIgnored, "breaker-ignored", "breaker-opens", "PV breaker open is acknowledged, and the plant runs on"),
    (ConnIgnored, "conn-ignored", "conn-is-auto-start", "Conn is stored, and the plant runs on"),
    (LimitInAnyMode, "limit-in-any-mode", "power-limit-mode", "the power limit acts outside fixed power mode"),
    (LimitInNoMode, "limit-in-no-mode", "power-limit-mode", "the power limit never acts"),
    (FactorFirst, "pf-before-var", "var-before-pf", "the power factor beats the reactive power setpoint"),
    (AutoCommandsIgnored, "auto-commands-ignored", "auto-start-stop", "auto start and auto stop are acknowledged and do nothing, while Conn works"),
    (AvailableIgnored, "available-power-ignored", "available-power-used", "PV_P_available is stored, and not used"),
    (MainsCountersSwapped, "mains-counters-swapped", "counter-word-order", "the mains energy counters have the low word first"),
]};

impl From<AscFault> for Fault {
    fn from(fault: AscFault) -> Self {
        Self::Own { device: "deif-asc", number: fault as u8 }
    }
}
