//! The faults that only a blue'Log can have.

use crate::devices::bluelog::profile::{HYBRID, POWER_CONTROL};
use crate::sim::{Fault, FaultList};

#[derive(Clone, Copy)]
pub enum ScadaFault {
    NewerDeviceType,
    BrokenString,
    SurplusEntry,
    StringsFilledFromTheEnd,
    StartStopWrongException,
    StopIgnored,
    OutputOffIgnored,
}

impl From<ScadaFault> for Fault {
    fn from(fault: ScadaFault) -> Self {
        Self::Own { device: "bluelog", number: fault as u8 }
    }
}

#[rustfmt::skip]
pub fn add(list: &mut FaultList<'_>) {
    use crate::sim::Fault::*;
    use ScadaFault::*;
    let profile = list.profile;
    match (profile.device_code, profile.device.as_ref().map_or("", |device| &device.name)) {
        (Some(HYBRID), _) => list.add(RivalIgnored, "grid-operator-ignored", &["grid-operator-limits"], "the trader's PV setpoint beats the grid operator's limit"),
        (Some(POWER_CONTROL), _) => {
            list.add_at(56, Skewed, "valid-setpoint-wrong", "lower-setpoint-wins", "is 20 % low");
            list.add_at(96, Skewed, "apparent-power-wrong", "apparent-power", "is 20 % low");
            list.add_at(92, Skewed, "power-factor-wrong", "measured-power-factor", "is 20 % low");
            list.add_at(72, AlwaysMissing, "lfsm-o-not-shown", "overfrequency", "stays missing under LFSM-O");
            list.add_at(78, AlwaysMissing, "lfsm-u-not-shown", "underfrequency", "stays missing under LFSM-U");
        }
        (_, "logger") => list.add_at(10000, Skewed, "inverter-sum-wrong", "inverter-sum", "is 20 % low"),
        (_, "meter") => {
            list.add_at(40000, Illegal, "unlisted-type", "device-type", "reads a type that is not listed");
            list.add(BrokenString, "broken-string", &["strings"], "the model name has text after its end");
        }
        (_, "status") => list.add(NewerDeviceType, "newer-type", &["known-device-type"], "the device type reads 9"),
        (_, "string") => list.add(SurplusEntry, "surplus-entry", &["repeat-counts"], "currents go on past the string count"),
        (_, "inverter") => {
            list.add(StringsFilledFromTheEnd, "strings-filled-from-the-end", &["string-distribution"], "11 strings over 4 MPPTs are 2, 3, 3, 3");
            list.add(StartStopWrongException, "wrong-start-exception", &["start-stop-reply"], "a driver without start/stop answers exception 03");
            list.add(StopIgnored, "stop-ignored", &["stop-and-start"], "a stop is acknowledged, and the inverter runs on");
        }
        (_, "outputs") => {
            list.add(NeverExpires, "never-expire", &["output-expiry"], "an output stays on for ever");
            list.add(ExpiresEarly, "expire-early", &["output-expiry"], "an output switches off after 30 s");
            list.add(RewriteIgnored, "rewrite-ignored", &["output-renewal"], "writing 1 again leaves the timer running");
            list.add(OutputOffIgnored, "off-ignored", &["output-off"], "writing 0 does nothing");
        }
        _ => {}
    }
}
