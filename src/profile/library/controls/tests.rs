use crate::profile::{Ending, Nominal, Quantity, Renewal};
use crate::testing::{CONTROL_POINTS, control_profile, profile, rpc_profile};

#[test]
fn a_contradiction_is_an_error_with_its_line() {
    let line = format!("line {}", CONTROL_POINTS.lines().count() + 2);
    for (keys, why) in [
        ("engage = [{ point = 12, is = 2 }]", "2 is not a legal value of ENABLE"),
        ("engage = [{ point = 12, is = [] }]", "needs a value"),
        ("release = [{ point = 12, is = 0 }]", "is no step of `engage`"),
        (
            "release = [{ point = 12, is = 1 }]\nengage = [{ point = 12, is = 1 }]",
            "cannot release it",
        ),
        ("release = []", "needs a timeout that ends it"),
        (
            "release = []\ntimeout = { after = '1m', afterwards = 'keeps' }",
            "needs a timeout that ends it",
        ),
        ("commit = { point = 16, is = 1 }", "nothing waits for this commit"),
        ("commit = { point = 16, is = 1, after = [13] }", "no setpoint and no switch"),
        ("direction = { point = 17, positive = 1, negative = 2 }", "only a battery"),
        (
            "direction = { point = 17, positive = 1, negative = 1 }\nquantity = 'battery'",
            "a value of its own",
        ),
        (
            "timeout = { after = '1m', point = 13, unit = '1s' }",
            "one of `after`, `point` and `countdown`",
        ),
        ("timeout = { point = 13 }", "needs the `unit`"),
        ("timeout = { after = '0s' }", "above zero"),
        (
            "timeout = { after = '1m', renewed-by = [] }",
            "needs the setpoint, a watchdog or any request",
        ),
        ("timeout = { after = '1m', renewed-by = ['any-request', 'setpoint'] }", "stands alone"),
        (
            "timeout = { after = '1m', renewed-by = ['setpoint', 'new-length'] }",
            "needs a writable `point`",
        ),
        (
            "timeout = { after = '1m', renewed-by = [{ write = 15 }, { change = 16 }] }",
            "at most one watchdog",
        ),
        ("timeout = { after = '1m', renewed-by = [{ write = 1 }] }", "is read-only"),
        (
            "timeout = { after = '1m', watchdog-revives = false }",
            "both the setpoint and a watchdog",
        ),
        (
            "timeout = { countdown = 13, unit = '1s', renewed-by = ['setpoint'] }",
            "has no `renewed-by`",
        ),
        ("timeout = { after = '1m', afterwards = { resets = 12 } }", "resetting it ends nothing"),
        ("timeout = { after = '1m', chosen-by = 18 }", "two or more `choices`"),
        ("sources = 'last-write'", "needs two setpoints"),
        (
            "sources = 'configured'\nsetpoints = [{ write = 10 }, { write = 11 }]",
            "needs `shows` in each setpoint",
        ),
        ("lowest-of = { points = [3] }\nquantity = 'battery'", "only of power limits"),
        ("opposite-sign = true\neither-sign = true", "leaves it open"),
        ("setpoints = [{ write = 10 }, { write = 10 }]", "listed twice"),
        ("setpoints = [{ write = 11, percent-of = 0, full-scale = 5 }]", "and not both"),
        ("setpoints = [{ write = 10, shows = 2 }]", "otherwise give `shows` beside `setpoints`"),
    ] {
        let error = control_profile(keys).unwrap_err().to_string();
        assert!(error.contains(why) && error.contains(&line), "{keys}: {error}");
    }
}

#[test]
fn one_point_plays_one_part() {
    let error =
        control_profile("timeout = { after = '1m', afterwards = { fallback = 10 } }").unwrap_err();
    assert!(error.to_string().contains("LIMIT (10) plays two parts"), "{error}");
}

#[test]
fn the_setpoints_of_a_control_are_forms_of_each_other() {
    let profile =
        control_profile("setpoints = [{ write = 11, percent-of = 0 }, { write = 10 }]").unwrap();
    let [relative, absolute] = [10, 11].map(|address| profile.holding(address).unwrap());
    assert_eq!(profile[absolute].on_write.form_of, Some(relative));
    assert_eq!(profile.rival_form(relative), Some(absolute));
    // The setpoint is in kW, and its nominal in W.
    assert_eq!(profile.control_of(absolute).unwrap().1.per_level(|_| Some(50_000.0)), Some(0.5));
}

#[test]
fn a_setpoint_in_watts_is_never_taken_for_a_percentage() {
    let nominal = |keys| control_profile(keys).unwrap().controls[0].forms[0].nominal;
    assert_eq!(nominal("setpoints = [{ write = 11 }]"), Nominal::Unknown);
    assert_eq!(
        nominal("setpoints = [{ write = 11 }]\nnominal = [{ value = 8000 }]"),
        Nominal::Fixed(8.0)
    );
}

#[test]
fn a_read_only_step_is_a_precondition() {
    let profile =
        control_profile("engage = [{ point = 4, is = 1 }, { point = 12, is = 1 }]").unwrap();
    let control = &profile.controls[0];
    assert_eq!((control.effect.requires.len(), control.forms[0].switches.len()), (1, 1));
}

#[test]
fn a_lease_is_the_control_that_says_the_same() {
    let lease = "[lease]\nsetpoints = [{ write = 10, shows = 2 }]\nneutral = 100\nvalid-time = 13\nvalid-time-unit = '1s'\nwatchdog = 15";
    let earlier = profile(&format!("{CONTROL_POINTS}{lease}"));
    let stated = control_profile(
        "setpoints = [{ write = 10, shows = 2 }]\n\
         timeout = { point = 13, unit = '1s', renewed-by = ['setpoint', 'new-length', { write = 15 }], watchdog-revives = false }",
    );
    let forms = |profile: &crate::profile::Profile| format!("{:?}", profile.controls[0].forms);
    assert_eq!(forms(&earlier), forms(&stated.unwrap()));
    assert_eq!(earlier.controls[0].quantity, Quantity::PowerLimit);
}

#[test]
fn a_restated_control_keeps_the_timeout_and_the_other_form() {
    let mut inherited = rpc_profile().controls;
    let mut own = inherited[0].clone();
    own.forms.truncate(1);
    (own.forms[0].timeout, own.forms[0].display, own.lowest) = (None, None, None);
    super::inheriting::complete(&mut own, inherited.remove(0));
    let timeout = own.timeout().unwrap();
    assert!(timeout.is_renewed_by(Renewal::NewLength) && timeout.endings == [Ending::Free]);
    assert_eq!((own.displayed_setpoints().len(), own.result().is_some()), (2, true));
}

#[test]
fn a_range_may_have_gaps() {
    let wallbox = profile(include_str!("../../../../docs/examples/controls/amperes.toml"));
    let point = &wallbox[wallbox.holding(261).unwrap()];
    assert_eq!([0.0, 3.0, 6.0].map(|value| point.must_take(value, None)), [true, false, true]);
    let legal = point.limits(None).unwrap();
    assert_eq!([2.0, 4.0].map(|value| point.nearest_inside(legal, value)), [0.0, 6.0]);
    assert_eq!(point.show_range(legal), "0 A or 6..16 A");
}
