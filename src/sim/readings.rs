//! The simulator's `--set sim.*` keys: each choice is a reading that the documents allow.

use itertools::Itertools;

use super::simulation::Simulations;
use crate::profile::{Form, Profile, Setting, choice, once_each};

pub fn settings(profile: &Profile, simulations: Simulations) -> Vec<Setting> {
    let of_device = |profile: &Profile| {
        simulations(profile).iter().flat_map(|device| device.readings(profile)).collect_vec()
    };
    let about = "the version to play, without telling the checks";
    let version = |key| Setting::new(&format!("sim.{key}"), Form::Version, about);
    let of_interfaces = profile.interfaces().into_iter().flat_map(|interface| {
        [
            of_rules(interface),
            of_controls(interface),
            of_plant(interface),
            interface.gated_by.iter().map(version).collect(),
            of_device(interface),
        ]
    });
    // A device with many units gives its firmware through one of them, or not at all.
    let applies = |setting: &Setting| {
        profile.parts.is_empty()
            || !["sim.firmware-field", "sim.line"].contains(&setting.key.as_str())
    };
    once_each(of_interfaces.flatten().chain(of_device(profile)).filter(applies))
}

fn of_controls(profile: &Profile) -> Vec<Setting> {
    let mut settings = Vec::new();
    if profile.delay > Profile::NEGLIGIBLE_DELAY {
        settings.push(choice(
            "sim.hurried",
            &["served", "busy"],
            "a request that comes before the gap is over",
        ));
    }
    if profile.points.iter().any(|point| point.on_write.when.is_some()) {
        settings.extend([
            choice(
                "sim.control",
                &["prompt", "slow"],
                "whether a write shows at once or after 2 s",
            ),
            choice(
                "sim.unselected",
                &["store", "ignore", "refuse"],
                "a write whose method or activation is off",
            ),
            choice("sim.display", &["selected", "always"], "when a written value is displayed"),
            choice(
                "sim.unwritten",
                &["defaults", "missing", "zero"],
                "what a register reads until it is written",
            ),
            choice(
                "sim.web-interface",
                &["configured", "unconfigured"],
                "whether curves and frequency modes are set up",
            ),
            Setting::new(
                "sim.grid-operator",
                Form::Number,
                "the grid operator's setpoint or limits, in percent",
            ),
        ]);
    }
    settings
}

fn of_plant(profile: &Profile) -> Vec<Setting> {
    let has_plant = profile.self_described.is_some()
        || profile.controls.iter().any(|control| control.is_judged());
    let mut settings = Vec::new();
    if has_plant || profile.device_code.is_some() {
        settings.extend([
            choice("sim.clouds", &["no", "yes"], "whether the available power comes and goes"),
            Setting::new(
                "sim.sun",
                Form::Number,
                "the sunshine, in percent of a clear day's (default 100)",
            ),
        ]);
    }
    if has_plant {
        settings.extend([
            Setting::new(
                "sim.ramp",
                Form::Number,
                "how fast the active power follows, in percent a second (default: at once)",
            ),
            Setting::new("sim.delay", Form::Duration, "how long the plant waits before it follows"),
            Setting::new("sim.lag", Form::Duration, "the time constant with which it follows"),
        ]);
    }
    if has_plant && profile.physics.meters.iter().any(|meter| meter.generation.is_some()) {
        settings.extend([
            Setting::new(
                "sim.own-use",
                Form::Number,
                "what the site uses itself, in percent (default 3)",
            ),
            choice("sim.limited-at", &["inverters", "meter"], "where a power limit holds"),
            choice(
                "sim.ramp-shows-in",
                &["power", "setpoint"],
                "whether the setpoint that governs follows sim.ramp too",
            ),
        ]);
    }
    settings
}

fn of_rules(profile: &Profile) -> Vec<Setting> {
    let mut settings = vec![
        Setting::new("sim.latency", Form::Duration, "how long each reply takes"),
        choice("sim.clients", &["many", "one"], "whether a second connection is accepted"),
        Setting::new(
            "sim.reconnect-gap",
            Form::Duration,
            "connections are refused for this long after one closes",
        ),
        choice(
            "sim.busy",
            &["never", "sometimes", "often"],
            "exception 06 for no request, for one in 9, or for one in 5",
        ),
        choice(
            "sim.broken-header",
            &["close", "discard"],
            "what a broken header does to the connection",
        ),
        choice(
            "sim.tested-first",
            &["quantity", "address"],
            "which exception a request with both faults gets",
        ),
    ];
    settings.extend(super::link::readings());
    if profile.parts.is_empty() {
        settings.push(choice("sim.line", &["tcp", "rtu"], "what the embedded simulator speaks"));
    }
    if profile.is_mapped() {
        settings.extend([
            choice(
                "sim.unspecified",
                &["filler", "refuse", "zero"],
                "what reserved ranges, and points newer than the firmware, read",
            ),
            choice("sim.part-of-a-point", &["allow", "refuse"], "a read that cuts a point in two"),
            choice(
                "sim.out-of-range",
                &["refuse", "ignore", "clamp"],
                "what an illegal write does",
            ),
            choice("sim.rounding", &["nearest", "down", "up"], "how whole-number twins round"),
            choice("sim.plant", &["calm", "noisy", "night", "dusk"], "how the live values move"),
            choice(
                "sim.sensors",
                &["present", "missing"],
                "whether meters and sensors give values",
            ),
        ]);
    }
    if profile.firmware_field.is_some() {
        settings.push(choice(
            "sim.firmware-field",
            &["reversed", "plain", "absent"],
            "how the device gives its firmware",
        ));
    }
    if profile.forms().any(|(_, form)| form.hidden_timeout().is_some()) {
        settings.push(choice(
            "sim.timer",
            &["exact", "early", "late"],
            "expiry on time, or 2 s off",
        ));
    }
    if let Some(displayed) = profile.displayed_control() {
        // A display may go stale only where another point shows what governs.
        let idle: &[&str] = match displayed.result() {
            Some(_) => &["nan", "100", "125", "0", "stale"],
            None => &["nan", "100", "0"],
        };
        if displayed.mode.as_ref().is_some_and(|mode| !mode.overriding.is_empty()) {
            settings.push(choice(
                "sim.frequency-event",
                &["no", "yes"],
                "whether frequency control overrides both setpoints",
            ));
        }
        settings.extend([
            choice("sim.idle", idle, "what the setpoint's display reads while none is in force"),
            choice(
                "sim.idle-register",
                &["keep", "clear"],
                "whether the written register keeps a lapsed setpoint",
            ),
            choice(
                "sim.idle-watchdog",
                &["accept", "refuse"],
                "a watchdog write with nothing to renew",
            ),
            choice("sim.same-valid-time", &["ignore", "restart"], "rewriting the same valid time"),
            choice("sim.late-valid-time", &["ignore", "revive"], "a valid-time write after expiry"),
            choice("sim.timer", &["exact", "early", "late"], "expiry on time, or 2 s off"),
            choice(
                "sim.control",
                &["prompt", "slow"],
                "whether a write shows at once or after 2 s",
            ),
            choice("sim.setpoint", &["relative", "absolute"], "the setpoint that is configured"),
            choice(
                "sim.other-setpoint",
                &["store", "refuse", "display"],
                "a write to the setpoint that is not configured",
            ),
            Setting::new(
                "sim.grid-operator",
                Form::Number,
                "the grid operator's setpoint (default 100)",
            ),
            Setting::new("sim.rival", Form::Number, "another controller writes this setpoint"),
            Setting::new("sim.rival-after", Form::Duration, "when it first does (default 0s)"),
            Setting::new("sim.rival-every", Form::Duration, "how often it does (default: once)"),
        ]);
    }
    settings
}
