//! The faults that only a blue'Log can have.

use crate::devices::bluelog::profile::{HYBRID, POWER_CONTROL};
use crate::sim::{Fault, FaultList, TimeoutFault, TimerFlaw};

#[derive(Clone, Copy)]
pub enum ScadaFault {
    NewerDeviceType,
    BrokenString,
    SurplusEntry,
    StringsFilledFromTheEnd,
    StartStopWrongException,
    StopIgnored,
    OutputOffIgnored,
    OutputsShareABit,
    StopsAll,
}

impl From<ScadaFault> for Fault {
    fn from(fault: ScadaFault) -> Self {
        Self::Own { device: "bluelog", number: fault as u8 }
    }
}

#[derive(Clone, Copy)]
pub enum PowerControlFault {
    LimiterIgnored,
    OverfrequencySetpointZero,
    FrequencyNotObeyed,
    FsmDroopDoubled,
    VoltageCurveInverted,
    PowerCurveIgnored,
    AbsoluteDisplayStuck,
}

impl From<PowerControlFault> for Fault {
    fn from(fault: PowerControlFault) -> Self {
        Self::Own { device: "bluelog-power-control", number: fault as u8 }
    }
}

#[rustfmt::skip]
pub fn add(list: &mut FaultList<'_>) {
    use crate::sim::Fault::*;
    use PowerControlFault::*;
    use ScadaFault::*;
    let profile = list.profile;
    match (profile.device_code, profile.device.as_ref().map_or("", |device| &device.name)) {
        (Some(HYBRID), _) => {
            list.add(RivalIgnored, "grid-operator-ignored", &["grid-operator-limits"], "the trader's PV setpoint beats the grid operator's limit");
            list.add_at(10116, FallsBack, "setting-falls-back", "settings.stay", "goes back to its old value after 90 s");
            list.add_at(5320, InKilo, "charge-in-kwh", "physics.charge", "is in kWh");
        }
        (Some(POWER_CONTROL), _) => {
            list.add_at(56, Skewed, "valid-setpoint-wrong", "lower-setpoint-wins", "is 20 % low");
            list.add_at(96, Skewed, "apparent-power-wrong", "apparent-power", "is 20 % low");
            list.add_at(92, Skewed, "power-factor-wrong", "measured-power-factor", "is 20 % low");
            list.add_at(72, AlwaysMissing, "lfsm-o-not-shown", "overfrequency", "stays missing under LFSM-O");
            list.add_at(78, AlwaysMissing, "lfsm-u-not-shown", "underfrequency", "stays missing under LFSM-U");
            list.add(OverfrequencySetpointZero, "lfsm-o-reads-zero", &["overfrequency"], "under LFSM-O, 72 reads 0 while 56 moves");
            list.add(FrequencyNotObeyed, "lfsm-o-not-obeyed", &["overfrequency"], "under LFSM-O, the setpoints fall and the plant does not");
            list.add_at(76, Skewed, "momentary-power-wrong", "overfrequency", "is 20 % low");
            list.add_at(74, InKilo, "reference-power-in-kw", "reference-power", "is in kW");
            list.add(FsmDroopDoubled, "fsm-droop-wrong", &["fsm-droop"], "FSM acts with twice the droop that 310 gives");
            list.add(LimiterIgnored, "ramp-limiter-ignored", &["ramp-limiter-acts"], "the ramp limiter reads on, and the plant steps");
            list.add(VoltageCurveInverted, "q-v-inverted", &["q-v-curve"], "under Q(V), the reactive power rises with the voltage");
            list.add(PowerCurveIgnored, "pf-p-ignored", &["pf-p-curve"], "cos phi (P) says that it acts, and the power factor stays 1");
            list.add(AbsoluteDisplayStuck, "absolute-display-stuck", &["displays-follow"], "64 stays 0 whatever the reactive setpoint");
            list.add_at(202, Illegal, "implausible-temperature", "physics.plausible-values", "reads 7777 °C");
            list.add_at(90, ExportNegative, "export-negative", "physics.export-sign", "has the opposite sign, under passing clouds");
            list.add_at(90, Frozen, "meter-frozen", "physics.frozen-values", "stands still, as do the frequency and the voltage");
        }
        (_, "logger") => list.add_at(10000, Skewed, "inverter-sum-wrong", "inverter-sum", "is 20 % low"),
        (_, "meter") => {
            list.add_at(40000, Illegal, "unlisted-type", "device-type", "reads a type that is not listed");
            list.add(BrokenString, "broken-string", &["strings"], "the model name has text after its end");
            list.add_at(43000, InKilo, "total-in-kw", "physics.totals", "is in kW beside phases in W");
            list.add_at(43064, Spikes, "counter-spikes", "physics.spikes", "leaps to 4e9 now and then, and comes back");
        }
        (_, "status") => list.add(NewerDeviceType, "newer-type", &["known-device-type"], "the device type reads 9"),
        (_, "string") => list.add(SurplusEntry, "surplus-entry", &["repeat-counts"], "currents go on past the string count"),
        (_, "inverter") => {
            list.add(StringsFilledFromTheEnd, "strings-filled-from-the-end", &["string-distribution"], "11 strings over 4 MPPTs are 2, 3, 3, 3");
            list.add(StartStopWrongException, "wrong-start-exception", &["start-stop-reply"], "a driver without start/stop answers exception 03");
            list.add(StopsAll, "stop-stops-all", &["stop-and-start"], "a stop of one inverter stops them all");
            list.add(StopIgnored, "stop-ignored", &["stop-and-start"], "a stop is acknowledged, and the inverter runs on");
            list.add_at(41004, InKilo, "apparent-power-in-kva", "physics.power-triangle", "is in kVA");
            list.add_at(41066, InKilo, "energy-in-kwh", "physics.energy", "is in kWh");
        }
        (_, "outputs") => {
            list.add(TimeoutFault::NeverExpires, "never-expire", &["output-expiry"], "an output stays on for ever");
            list.add(TimeoutFault::ExpiresEarly, "expire-early", &["output-expiry"], "an output switches off after 30 s");
            list.add(TimeoutFault::RewriteIgnored, "rewrite-ignored", &["output-renewal"], "writing 1 again leaves the timer running");
            list.add(TimerFlaw::Shared, "shared-timer", &["output-sequences"], "all outputs have one timer");
            list.add(OutputsShareABit, "share-a-bit", &["output-neighbours"], "writing 0 to one output switches all off");
            list.add(OutputOffIgnored, "off-ignored", &["output-off"], "writing 0 does nothing");
        }
        _ => {}
    }
}
