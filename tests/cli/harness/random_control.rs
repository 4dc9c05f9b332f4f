//! Profiles whose controls are random, valid combinations of all that a `[[control]]` can state.

use fastrand::Rng;

/// The TOML of a device with one control, or now and then with a limit and a battery.
pub fn random_profile(seed: u64) -> String {
    let mut draft =
        Draft { random: Rng::with_seed(seed), points: Vec::new(), tables: String::new() };
    let kinds: &[bool] =
        draft.pick(&[&[true][..], &[true], &[true], &[false], &[false], &[true, false]]);
    let controls = String::from_iter(kinds.iter().map(|&is_limit| draft.control(is_limit)));
    format!(
        "format = 1\nname = 'drawn'\nsource = 'Drawn {seed}'\nunit = 1\n{}\n[[block]]\nsection = '1'\ntype = 'i32'\npoints = [\n{}]\n{controls}",
        draft.tables,
        String::from_iter(draft.points.iter().map(|point| format!("  {{ {point} }},\n"))),
    )
}

struct Draft {
    random: Rng,
    points: Vec<String>,
    tables: String,
}

/// The unit that a control's amounts are in: its keys for a point, and how much of it is 100 %.
type Amount = (&'static str, f64);

impl Draft {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    fn one_in(&mut self, count: u8) -> bool {
        self.random.u8(..count) == 0
    }

    /// Adds a read-only point, and returns its address.
    fn point(&mut self, name: &str, keys: &str) -> usize {
        let address = self.points.len() * 2;
        let comma = if keys.is_empty() { "" } else { ", " };
        self.points.push(format!("address = {address}, name = '{name}_{address}'{comma}{keys}"));
        address
    }

    fn setting(&mut self, name: &str, keys: &str) -> usize {
        let comma = if keys.is_empty() { "" } else { ", " };
        self.point(name, &format!("tier = 'write'{comma}{keys}"))
    }

    /// The keys of a point that holds a level, as a percentage or as an amount.
    fn level(&mut self, (unit, _): Amount) -> String {
        if self.random.bool() { "unit = '%'".into() } else { format!("{unit}, quantity = 'none'") }
    }

    fn control(&mut self, is_limit: bool) -> String {
        let amount = self.pick(&[
            ("unit = 'W'", 20_000.0),
            ("unit = 'kW', scale = -1", 50.0),
            ("unit = 'A', scale = -1", 32.0),
        ]);
        let (unit, full) = amount;
        let nominal = self
            .point("NOMINAL", &format!("{unit}, quantity = 'none', sim = {{ value = {full} }}"));
        let mut keys = vec![
            format!("quantity = '{}'", if is_limit { "power-limit" } else { "battery" }),
            format!("nominal = [{{ point = {nominal} }}]"),
        ];
        let setpoints = self.setpoints(is_limit, amount, nominal, &mut keys);
        let switches = self.switches(&mut keys);
        let has_display = self.one_in(3);
        if has_display {
            let display = self.level(amount);
            keys.push(format!("shows = {}", self.point("SHOWN", &display)));
        }
        let has_timeout = !self.one_in(4);
        if !(has_display && has_timeout && self.one_in(3)) {
            keys.push(format!("measured = [{}]", self.point("POWER", unit)));
            keys.extend((!is_limit && self.one_in(4)).then(|| "opposite-sign = true".into()));
        }
        if is_limit && self.one_in(4) {
            let other = self.level(amount);
            keys.push(format!("lowest-of = {{ points = [{}] }}", self.point("OTHER", &other)));
        }
        if self.one_in(5) {
            let after = if switches.is_empty() || self.one_in(3) { &setpoints } else { &switches };
            keys.push(format!(
                "commit = {{ point = {}, is = 1, after = {after:?} }}",
                self.setting("COMMIT", "")
            ));
        }
        if has_timeout {
            let timeout = self.timeout(is_limit, amount, &switches, &mut keys);
            keys.push(format!("timeout = {{ {timeout} }}"));
        }
        format!("\n[[control]]\n{}\n", keys.join("\n"))
    }

    fn setpoints(
        &mut self,
        is_limit: bool,
        (unit, full): Amount,
        nominal: usize,
        keys: &mut Vec<String>,
    ) -> Vec<usize> {
        let has_direction = !is_limit && self.random.bool();
        if has_direction {
            let stop = if self.random.bool() { ", stop = 3" } else { "" };
            let point = self.setting("DIRECTION", "range = [1, 3]");
            keys.push(format!(
                "direction = {{ point = {point}, positive = 1, negative = 2{stop} }}"
            ));
        }
        let (has_gap, hidden) =
            (is_limit && self.one_in(4), if self.one_in(4) { ", write-only = true" } else { "" });
        let range = |full: f64| match (has_gap, is_limit || has_direction) {
            (true, _) => format!("range = [[0, 0], [{}, {full}]]", full / 10.0),
            (_, true) => format!("range = [0, {full}]"),
            _ => format!("range = [-{full}, {full}]"),
        };
        let forms = self.pick(&[(true, false), (true, false), (false, true), (true, true)]);
        let (mut addresses, mut written) = (Vec::new(), Vec::new());
        if forms.0 {
            addresses.push(self.setting("SET", &format!("unit = '%', {}{hidden}", range(100.0))));
            written.push(format!("{{ write = {} }}", addresses[0]));
        }
        if forms.1 {
            let address = self.setting("AMOUNT", &format!("{unit}, {}{hidden}", range(full)));
            let size = if self.one_in(3) {
                format!("full-scale = {full}")
            } else {
                format!("percent-of = {nominal}")
            };
            addresses.push(address);
            written.push(format!("{{ write = {address}, {size} }}"));
        }
        keys.push(format!("setpoints = [{}]", written.join(", ")));
        if addresses.len() == 2 {
            keys.push(format!(
                "sources = '{}'",
                if is_limit && self.random.bool() { "lowest" } else { "last-write" }
            ));
        }
        addresses
    }

    fn switches(&mut self, keys: &mut Vec<String>) -> Vec<usize> {
        let (mut addresses, mut steps) = (Vec::new(), Vec::new());
        for _ in 0..self.pick(&[0, 1, 1, 2]) {
            let is_hidden = self.one_in(6);
            let hidden = |off: u8| {
                if is_hidden {
                    format!(", write-only = true, default = {off}")
                } else {
                    String::new()
                }
            };
            let (address, on) = if self.random.bool() {
                (self.setting("ENABLE", &format!("range = [0, 1]{}", hidden(0))), 1)
            } else {
                let name = format!("mode{}", self.points.len());
                self.tables += &format!("[values.{name}]\n3 = 'off'\n5 = 'local'\n9 = 'remote'\n");
                (self.setting("MODE", &format!("values = '{name}'{}", hidden(3))), 9)
            };
            addresses.push(address);
            steps.push(format!("{{ point = {address}, is = {on} }}"));
        }
        if self.one_in(6) {
            steps.push(format!("{{ point = {}, is = 2 }}", self.point("STATE", "")));
        }
        keys.push(format!("engage = [{}]", steps.join(", ")));
        addresses
    }

    fn timeout(
        &mut self,
        is_limit: bool,
        amount: Amount,
        switches: &[usize],
        keys: &mut Vec<String>,
    ) -> String {
        let (unit, range) = self.pick(&[
            ("1s", "range = [5, 3600]"),
            ("1m", "range = [1, 60]"),
            ("100ms", "range = [10, 30000]"),
        ]);
        let mut parts = match self.random.u8(..6) {
            0 | 1 => {
                vec![format!("after = '{}s'", self.pick(&[60, 90, 300])), self.renewals(false)]
            }
            2 | 3 => vec![
                format!("point = {}, unit = '{unit}'", self.setting("TIME", range)),
                self.renewals(true),
            ],
            4 => vec![
                format!("point = {}, unit = '{unit}'", self.point("TIME", range)),
                self.renewals(false),
            ],
            _ => vec![format!("countdown = {}, unit = '{unit}'", self.setting("COUNTDOWN", range))],
        };
        let ending = match self.random.u8(..4) {
            0 if !switches.is_empty() => format!("{{ resets = {} }}", self.pick(switches)),
            1 => {
                let (unit, full) = if self.random.bool() { ("unit = '%'", 100.0) } else { amount };
                let keys = format!(
                    "{unit}, quantity = 'none', range = [{}, {full}]",
                    if is_limit { 0.0 } else { -full }
                );
                let fallback = if self.one_in(5) {
                    self.point("FALLBACK", &keys)
                } else {
                    self.setting("FALLBACK", &keys)
                };
                format!("{{ fallback = {fallback} }}")
            }
            _ => "'free'".into(),
        };
        if self.one_in(10) {
            parts.push("afterwards = 'keeps'".into());
            return parts.join(", ");
        }
        parts.push(if self.one_in(4) {
            let chooser = if self.one_in(4) { self.point("CHOICE", "") } else { self.setting("CHOICE", "range = [0, 1]") };
            format!("chosen-by = {chooser}, choices = [{{ is = 0, afterwards = 'keeps' }}, {{ is = 1, afterwards = {ending} }}]")
        } else {
            format!("afterwards = {ending}")
        });
        keys.extend(self.one_in(6).then(|| "release = []".into()));
        parts.join(", ")
    }

    fn renewals(&mut self, is_length_set: bool) -> String {
        let kind = self.random.u8(..6);
        if kind == 0 {
            return "renewed-by = ['any-request']".into();
        }
        let mut renewals = Vec::from_iter((kind > 2).then(|| "'setpoint'".to_owned()));
        if kind < 4 {
            let (how, hidden) =
                (self.pick(&["write", "change"]), self.pick(&["", "write-only = true"]));
            renewals.push(format!("{{ {how} = {} }}", self.setting("WATCHDOG", hidden)));
        }
        renewals.extend((is_length_set && self.one_in(3)).then(|| "'new-length'".into()));
        let is_final = kind == 3 && self.random.bool();
        format!(
            "renewed-by = [{}]{}",
            renewals.join(", "),
            if is_final { ", watchdog-revives = false" } else { "" }
        )
    }
}
