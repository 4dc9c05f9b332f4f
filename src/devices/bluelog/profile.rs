//! The logger's profiles, and what they need beyond the general format.

use super::BlueLog;
use crate::profile::{BuiltIn, DeviceCode, Dialect, Form, Profile, Setting};

pub const HYBRID: DeviceCode = DeviceCode { name: "bluelog-hybrid", finds_devices: false };
pub const POWER_CONTROL: DeviceCode =
    DeviceCode { name: "bluelog-power-control", finds_devices: false };
pub const SCADA: DeviceCode = DeviceCode { name: "bluelog-scada", finds_devices: true };
/// The first of the modes for frequency control, freezes and fail-safe, of which several may be on
/// at once.
const FIRST_OVERRIDING_MODE: f64 = 100.0;

static PROFILES: [BuiltIn; 5] = [
    BuiltIn::new("bluelog-rpc", include_str!("../../../conformance/bluelog-rpc/profile.toml")),
    BuiltIn::new(
        "bluelog-hybrid",
        include_str!("../../../conformance/bluelog-hybrid/profile.toml"),
    ),
    BuiltIn::new(
        "bluelog-power-control",
        include_str!("../../../conformance/bluelog-power-control/profile.toml"),
    ),
    BuiltIn::new("bluelog-scada", include_str!("../../../conformance/bluelog-scada/profile.toml")),
    BuiltIn::new("bluelog", include_str!("../../../conformance/bluelog/profile.toml")),
];

impl Dialect for BlueLog {
    fn built_in(&self) -> &'static [BuiltIn] {
        &PROFILES
    }

    fn codes(&self) -> &'static [DeviceCode] {
        &[HYBRID, POWER_CONTROL, SCADA]
    }

    fn complete(&self, profile: &mut Profile) {
        for rule in &mut profile.present_when {
            rule.overriding_from = Some(FIRST_OVERRIDING_MODE);
        }
    }

    fn settings(&self, interface: &Profile) -> Vec<Setting> {
        if interface.device_code != Some(SCADA) {
            return Vec::new();
        }
        vec![
            Setting::new(
                "tracker-port",
                Form::Port,
                "the TCP port of the trackers (default 503, if the target's is 502)",
            ),
            Setting::new(
                "output-wire",
                Form::Pairs(24, 28),
                "digital outputs that are wired to inputs; 1:1,2:2 is the first to the first, and the second to the second",
            ),
        ]
    }
}
