//! What single values may be: word order, sentinels, ranges, lists, and the map's version.

use crate::checks::check::{Check, cite_points, read_all, read_one};
use crate::codec::{WordOrder, same};
use crate::model::Snapshot;
use crate::model::observer::{
    Observer, each_value, has_float_sentinel, has_list, has_range, in_range, is_float,
    listed_values, missing_values, word_order,
};
use crate::probe::Stop;
use crate::profile::{Identity, Point, Profile};

pub fn checks(profile: &Profile) -> Vec<Check> {
    let check =
        |name, requirement: &str, applies: fn(&Point) -> bool, start: fn() -> Box<dyn Observer>| {
            let source = cite_points(profile, applies)?;
            let check = Check::must(profile.check_id(name), requirement, source, read_all);
            let unseen = Stop::not_shown("none of the points that the rule is about has a value");
            Some(check.observed(unseen, move |_| start()))
        };
    let has_order =
        |order| profile.points.iter().any(|point| is_float(point) && point.format.order == order);
    let order = match [WordOrder::LowFirst, WordOrder::HighFirst].map(has_order) {
        [true, true] => "Each float has its words in the documented order.",
        [true, false] => "Floats have their low word first.",
        [false, _] => "Floats have their high word first.",
    };
    let missing = "A float without a value reads 7FC00000. It never reads FFFFFFFF, another NaN or an infinity.";
    let mut missing = check("missing-values", missing, has_float_sentinel, missing_values);
    missing
        .iter_mut()
        .for_each(|check| check.source = profile.sentinel_source.clone().unwrap_or_default());
    let has_read_range =
        profile.points.iter().any(|point| point.tier.is_none() && has_range(point));
    let ranges = "Every value lies in its documented range.";
    let ranges = check("read-ranges", ranges, has_range, in_range);
    let listed = "A mode or state is one of its documented values.";
    let checks = [
        check("word-order", order, is_float, word_order),
        if profile.has_measured_float() { missing } else { None },
        if profile.displayed_control().is_some() || has_read_range { ranges } else { None },
        check("listed-values", listed, has_list, listed_values),
        profile.identity.as_ref().map(|identity| version(profile, identity)),
    ];
    checks.into_iter().flatten().collect()
}

fn version(profile: &Profile, &Identity { point: id, value, .. }: &Identity) -> Check {
    let requirement =
        format!("{} reads {value}, the version of this register map.", profile[id].label());
    let source = profile.cite(&profile[id].section);
    let rule = move |seen: &Snapshot, read| {
        if read != id {
            return None;
        }
        let number = seen.specified_number(id)?;
        Some((!same(number, value as f64)).then(|| seen.finding(id, value.to_string())))
    };
    Check::must(profile.check_id("version"), requirement, source, async move |probe| {
        read_one(probe, id).await
    })
    .only_should()
    .observed(Stop::not_shown("the version was not read"), move |_| each_value(|_| true, rule))
}
