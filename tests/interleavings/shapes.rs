//! The shapes that a control can have: how a profile describes each, how it may be found, and what a check sends to it.

use std::sync::Arc;
use std::time::Duration;

use regcheck::internals::profile::{Ending, Length, Library, Profile, Timeout, Timer};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shape {
    Limit,
    Enable,
    Commit,
    /// The device switches the enable off when its timer ends.
    Reversion,
    /// The setpoint has a display, and stands under a valid time.
    ValidTime,
    HiddenTimeout,
    LastWriteGoverns,
    /// The lower of the forms that are switched on governs.
    TwoEnables,
    /// A battery whose setpoint has no sign.
    Direction,
}

/// The points of the plant. Each has its number as its address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Point {
    Percent,
    /// The same setpoint in watts. The nominal power is 100 W.
    Watts,
    Enable,
    WattsEnable,
    Direction,
    Time,
    Commit,
    Shown,
    Power,
    Nominal,
}

pub type Write = (Point, i16);

/// One thing that a check does.
#[derive(Clone, Copy, Debug)]
pub enum Act {
    Write(Point, i16),
    Wait,
}

impl Point {
    pub const ALL: [Self; 10] = {
        use Point::*;
        [Percent, Watts, Enable, WattsEnable, Direction, Time, Commit, Shown, Power, Nominal]
    };

    pub fn is_setpoint(self) -> bool {
        matches!(self, Self::Percent | Self::Watts)
    }
}

const POINTS: &str = r#"format = 1
name = "model"
source = "A made-up manual"
unit = 1
[[block]]
section = "1"
type = "i16"
points = [
  { address = 0, name = "PERCENT", tier = "write", unit = "%", range = [0, 100] },
  { address = 1, name = "WATTS", tier = "write", unit = "W", range = [0, 100] },
  { address = 2, name = "ENABLE", tier = "write", range = [0, 1] },
  { address = 3, name = "WATTS_ENABLE", tier = "write", range = [0, 1] },
  { address = 4, name = "DIRECTION", tier = "write", range = [1, 2] },
  { address = 5, name = "TIME", tier = "write", unit = "s", range = [SHORTEST, 3600] },
  { address = 6, name = "COMMIT", tier = "write" },
  { address = 7, name = "SHOWN", unit = "%" },
  { address = 8, name = "POWER", unit = "W" },
  { address = 9, name = "NOMINAL", unit = "W" },
]
[[control]]
measured = [8]
nominal = [{ point = 9 }]
"#;

impl Shape {
    pub fn profile(self) -> Arc<Profile> {
        let keys = match self {
            Self::Limit => "setpoints = [{ write = 0 }]\nshows = 7",
            Self::Enable | Self::Reversion => {
                "setpoints = [{ write = 0 }]\nengage = [{ point = 2, is = 1 }]"
            }
            Self::Commit => {
                "setpoints = [{ write = 0 }]\nengage = [{ point = 2, is = 1 }]\ncommit = { point = 6, is = 1 }"
            }
            Self::ValidTime => {
                "setpoints = [{ write = 0, shows = 7 }]\ntimeout = { point = 5, unit = '1s', renewed-by = ['setpoint', 'new-length'] }"
            }
            Self::HiddenTimeout => "setpoints = [{ write = 0 }]\ntimeout = { after = '60s' }",
            Self::LastWriteGoverns => {
                "setpoints = [{ write = 0 }, { write = 1, percent-of = 9 }]\nsources = 'last-write'\nshows = 7"
            }
            Self::TwoEnables => {
                "setpoints = [{ write = 0, engage = [{ point = 2, is = 1 }] }, { write = 1, percent-of = 9, engage = [{ point = 3, is = 1 }] }]"
            }
            Self::Direction => {
                "setpoints = [{ write = 0 }]\nengage = [{ point = 2, is = 1 }]\ndirection = { point = 4, positive = 1, negative = 2 }"
            }
        };
        let quantity = if self.is_limit() { "power-limit" } else { "battery" };
        let points = POINTS.replace("SHORTEST", if self == Self::Reversion { "0" } else { "1" });
        let text = format!("{points}quantity = '{quantity}'\n{keys}\n");
        let mut profile = Library::default().parse(&text, "model").unwrap();
        // Only a device's own code can describe this timer.
        if self == Self::Reversion {
            let timer = Timer {
                point: profile.holding(Point::Time as u16).unwrap(),
                unit: Duration::from_secs(1),
            };
            let timeout =
                Timeout::new(Length::Setting(timer), Ending::Reverts { fallback_switch: None });
            profile.controls[0].forms[0].timeout = Some(timeout);
        }
        profile.into_shared()
    }

    pub fn is_limit(self) -> bool {
        self != Self::Direction
    }

    /// The states that the plant may be found in, each as the writes that lead to it.
    pub fn found(self) -> Vec<Vec<Write>> {
        use Point::*;
        let switched = || {
            vec![vec![], vec![(Percent, 10)], vec![(Enable, 1)], vec![(Percent, 60), (Enable, 1)]]
        };
        match self {
            Self::Limit | Self::ValidTime | Self::HiddenTimeout => {
                vec![vec![], vec![(Percent, 60)]]
            }
            Self::Enable | Self::Commit => switched(),
            Self::Reversion => {
                vec![vec![], vec![(Enable, 1)], vec![(Time, 600), (Percent, 60), (Enable, 1)]]
            }
            Self::LastWriteGoverns => vec![vec![], vec![(Percent, 60)], vec![(Watts, 60)]],
            Self::TwoEnables => vec![vec![(Watts, 10)], vec![(Watts, 60), (WattsEnable, 1)]],
            Self::Direction => vec![vec![(Percent, 80)], vec![(Percent, 80), (Enable, 1)]],
        }
    }

    /// What the check tries. The guard has to deny some of it, by how the plant is found.
    pub fn check(self) -> Vec<Act> {
        use Act::{Wait, Write};
        use Point::*;
        match self {
            Self::Limit | Self::ValidTime | Self::HiddenTimeout => {
                vec![Write(Percent, 50), Wait, Write(Percent, 10), Write(Percent, 90), Wait]
            }
            Self::Reversion => vec![Write(Percent, 50), Write(Enable, 1), Wait],
            Self::Enable | Self::Commit => {
                vec![
                    Write(Enable, 1),
                    Write(Percent, 50),
                    Write(Enable, 1),
                    Wait,
                    Write(Percent, 10),
                    Write(Percent, 90),
                ]
            }
            Self::LastWriteGoverns => vec![Write(Percent, 50), Wait, Write(Watts, 90), Wait],
            Self::TwoEnables => {
                vec![Write(Percent, 50), Write(Enable, 1), Wait, Write(WattsEnable, 0)]
            }
            Self::Direction => vec![
                Write(Direction, 2),
                Write(Percent, 15),
                Write(Direction, 2),
                Write(Enable, 1),
                Wait,
            ],
        }
    }

    /// What another controller may write. 50 % and 15 % are our own test values.
    pub fn foreign_writes(self) -> Vec<Write> {
        use Point::*;
        let each =
            |point, values: &[i16]| Vec::from_iter(values.iter().map(|&value| (point, value)));
        let (limit, enable) = (each(Percent, &[30, 50, 80, 100]), each(Enable, &[0, 1]));
        match self {
            Self::Limit => each(Percent, &[0, 30, 50, 80, 100]),
            Self::HiddenTimeout => limit,
            Self::Enable | Self::Commit => [limit, enable].concat(),
            Self::Reversion => [each(Percent, &[30]), enable, each(Time, &[600])].concat(),
            Self::ValidTime => [limit, each(Time, &[300])].concat(),
            Self::LastWriteGoverns => {
                [each(Percent, &[30, 80, 100]), each(Watts, &[30, 50, 100])].concat()
            }
            Self::TwoEnables => {
                [each(Percent, &[30]), each(Watts, &[30]), enable, each(WattsEnable, &[0, 1])]
                    .concat()
            }
            Self::Direction => [each(Percent, &[5, 60]), enable, each(Direction, &[1, 2])].concat(),
        }
    }
}
