//! Makes checks of a user's own tests.

use std::path::Path;

use crate::checks::Check;
use crate::checks::own::{self, Maps};
use crate::error::Error;
use crate::profile::Profile;
use crate::{devices, files};

pub fn maps_of(profile: &Profile) -> Maps {
    let maps = profile.maps().into_iter().map(devices::with_possible_points).collect();
    Maps { maps, is_open: profile.self_described.is_some() && profile.points.is_empty() }
}

/// A check for each test in the file. `others` are the checks that the profile has anyway.
pub fn checks(path: &Path, profile: &Profile, others: &[Check]) -> Result<Vec<Check>, Error> {
    let text = files::read_text(path)?;
    let invalid = |why| Error::invalid(path, "tests file", why);
    let maps = maps_of(profile);
    let tests = own::load(&text, &path.file_name().unwrap_or_default().to_string_lossy())
        .map_err(invalid)?;
    let check = |(test, places): (_, Vec<std::ops::Range<usize>>)| {
        let at_step =
            |(step, why): (usize, _)| invalid(files::at_line(&text, places[step].clone(), why));
        let check = own::check(test, &maps).map_err(at_step)?;
        match others.iter().any(|other| other.id == check.id) {
            true => Err(invalid(
                format!("the profile has a check {} too; give the test another id", check.id)
                    .into(),
            )),
            false => Ok(check),
        }
    };
    tests.into_iter().map(check).collect()
}
