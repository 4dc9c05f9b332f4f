//! Validates the points and the reserved ranges.

use toml::Spanned;

use super::located::{Located, fits_one_read, mistake, require_identifier};
use super::rules::{derived, number, writable};
use crate::codec::{Format, Kind, Linear};
use crate::error::Mistake;
use crate::files::MOST_POINTS;
use crate::profile::range::{Stage, Stages};
use crate::profile::{
    Access, Condition, Measure, OnWrite, Point, PointId, Profile, Range, Reserved, Tier, schema,
};
use crate::wire::{Span, Table};

/// One repetition of a row of the file.
struct Row<'a> {
    block: &'a schema::Block,
    at: &'a Spanned<schema::Point>,
    index: u16,
}

impl Row<'_> {
    fn count(&self, file: &schema::File) -> u16 {
        if self.block.per_offset {
            file.offsets.len() as u16
        } else {
            self.at.get_ref().repeat.or(self.block.repeat).map_or(1, |repeat| repeat.get())
        }
    }

    /// Where this repetition of something that starts at `first` is.
    fn repeated(&self, first: u16, words: u16) -> Option<u16> {
        let stride = self.at.get_ref().stride.or(self.block.stride).unwrap_or(words);
        first.checked_add(self.index.checked_mul(stride)?)
    }
}

/// Whether a block or range belongs to the device; without devices, all do.
pub fn belongs(owner: Option<&Spanned<String>>, device: Option<&schema::Device>) -> bool {
    device.is_none_or(|device| {
        owner.map_or(device.general, |owner| owner.get_ref() == device.name.get_ref())
    })
}

pub fn add(
    file: &schema::File,
    device: Option<&schema::Device>,
    profile: &mut Profile,
) -> Result<(), Located> {
    let mut points = Vec::new();
    for block in file.block.iter().filter(|block| belongs(block.device.as_ref(), device)) {
        for at in &block.points {
            for index in 0..(Row { block, at, index: 0 }).count(file) {
                if points.len() == MOST_POINTS {
                    return Err(mistake(at, format!("a profile has at most {MOST_POINTS} points")));
                }
                let row = Row { block, at, index };
                points.push((point(file, &row, device).map_err(|what| mistake(at, what))?, row));
            }
        }
    }
    let start = |point: &Point| (point.span.table, point.span.address);
    let overridden: std::collections::BTreeSet<_> = points
        .iter()
        .filter(|(_, row)| !file.is_inherited(row.at))
        .map(|(point, _)| start(point))
        .collect();
    points.retain(|(point, row)| !file.is_inherited(row.at) || !overridden.contains(&start(point)));
    points.sort_by_key(|(point, _)| point.span);
    for ((before, earlier), (point, row)) in points.iter().zip(points.iter().skip(1)) {
        if before.span.overlaps(point.span) {
            return Err(mistake(
                if file.is_inherited(row.at) { earlier.at } else { row.at },
                format!("{} overlaps {}", point.label(), before.label()),
            ));
        }
    }
    let (added, rows): (Vec<Point>, Vec<Row<'_>>) = points.into_iter().unzip();
    let spans: Vec<Span> = added.iter().map(|point| point.span).collect();
    // A documented chain of models is there already.
    profile.points.extend(added);
    profile.points.sort_by_key(|point| point.span);
    let of_models: Vec<Span> = profile
        .points
        .iter()
        .filter(|point| point.in_model.is_some())
        .map(|point| point.span)
        .collect();
    for (span, row) in spans.into_iter().zip(&rows) {
        let place = profile.points.partition_point(|point| point.span < span);
        if of_models.iter().any(|other| other.overlaps(span)) {
            return Err(mistake(row.at, "it overlaps the chain of models"));
        }
        let counter = row
            .at
            .get_ref()
            .counted_by
            .as_ref()
            .or(row.block.counted_by.as_ref())
            .map(|at| derived(profile, at))
            .transpose()?;
        profile.points[place].counted = counter.map(|counter| (counter, row.index + 1));
        *profile.points[place].on_write = on_write(profile, PointId(place), row)?;
        if let Some(at) = &row.at.get_ref().scaled_by {
            scale_by(profile, PointId(place), at)?;
        }
    }
    profile.reserved = reserved(file, device, &profile.points)?;
    Ok(())
}

fn point(
    file: &schema::File,
    repetition @ Row { block, at, index }: &Row<'_>,
    device: Option<&schema::Device>,
) -> Result<Point, Mistake> {
    let row = at.get_ref();
    let kind = row.kind.or(block.kind).ok_or("it needs a `type`, of its own or of its block")?;
    let tier = row.tier.or(block.tier);
    let words = kind.words().or(row.words).ok_or("a string needs `words`")?;
    if row.words.is_some_and(|given| given != words) {
        return Err(format!("{} takes {words} words", kind.name()).into());
    }
    let offset = if block.per_offset { file.offsets.iter().nth((*index).into()) } else { None };
    let address = offset
        .map_or(repetition.repeated(row.address, words), |(offset, _)| {
            row.address.checked_add(*offset)
        })
        .ok_or("the repeats run past address 65535")?;
    let span = Span::new(block.table, address, words);
    if !fits_one_read(span) {
        return Err(format!("{span} does not fit one read").into());
    }
    if block.table.holds_bits() != (kind == Kind::Bool) {
        return Err("coils and discrete inputs have type bool, and registers do not".into());
    }
    if tier == Some(Tier::Malformed) || row.write_only && tier.is_none() {
        return Err("a writable point's tier is write or actuate".into());
    }
    if tier.is_some()
        && (kind == Kind::String || matches!(block.table, Table::Input | Table::Discrete))
    {
        return Err("only numbers in holding registers, and coils, can be written".into());
    }
    let stages = match &row.range {
        None => Vec::new(),
        Some(schema::RangeSpec::Ends(min, max)) => {
            vec![Stage { min: *min, max: *max, from: None, until: None }]
        }
        Some(schema::RangeSpec::Pieces(pieces)) => vec![span_of_pieces(pieces, tier.is_some())?],
        Some(schema::RangeSpec::Named(name)) => {
            file.ranges.get(name).ok_or(format!("[ranges] has no `{name}`"))?.clone()
        }
    };
    let mut values = std::collections::BTreeMap::new();
    for name in row.values.iter().flat_map(schema::Names::all) {
        values.extend(file.values.get(name).ok_or(format!("there is no [values.{name}]"))?.clone());
    }
    let numbered = |text: &str| {
        let number = u32::from(row.first.unwrap_or(1)) + u32::from(*index);
        let number = offset.map_or(number.to_string(), |(_, name)| name.clone());
        Vec::from_iter(text.split("{{n}}").map(|part| part.replace("{n}", &number))).join("{n}")
    };
    let name = numbered(&row.name).replace('\n', " ");
    let slug = || crate::profile::slug(&name);
    let has_bits = row.bits
        || device.is_some_and(|device| row.bits_on.as_ref() == Some(device.name.get_ref()));
    let format = Format {
        kind,
        order: row.word_order.or(block.word_order).or(file.word_order).unwrap_or_default(),
        sentinels: block.sentinels.unwrap_or(file.sentinels.is_some()),
        exponent: row.scale.or(block.scale).unwrap_or_default(),
        linear: Linear::new(row.factor.unwrap_or(1.0), row.offset.unwrap_or_default())?,
    };
    if !format.linear.is_none()
        && (matches!(kind, Kind::Bool | Kind::String | Kind::Bytes)
            || !values.is_empty()
            || has_bits)
    {
        return Err("only a quantity has a `factor` or an `offset`".into());
    }
    let ranges = Stages::new(stages)?;
    Ok(Point {
        check: require_identifier(&row.check.as_deref().map_or_else(slug, numbered))?,
        unit: row.unit.replace('\n', " ").into(),
        measures: row.quantity.unwrap_or(measure_of(&row.unit, ranges.widest())),
        tier,
        write_only: row.write_only,
        is_counter: row.counter,
        comes_and_goes: row.comes_and_goes,
        from: row.from.or(block.from),
        optional_from: row.optional_from.or(block.optional_from),

        ranges,
        values,
        bits: if has_bits { file.bits.clone() } else { Default::default() },
        default: row.default,

        section: block.section.clone(),
        sim: row.sim.clone(),
        ..Point::new(name, span, format)
    })
}

/// The range from the first piece of a range with gaps to its last.
fn span_of_pieces(pieces: &[(f64, f64)], is_writable: bool) -> Result<Stage, Mistake> {
    let is_rising = pieces.iter().all(|(min, max)| min <= max)
        && pieces.is_sorted_by(|one, next| one.1 < next.0);
    match (pieces.first(), pieces.last()) {
        _ if !is_writable => Err("only a writable point has a range with gaps".into()),
        (Some(&(min, _)), Some(&(_, max))) if is_rising => {
            Ok(Stage { min, max, from: None, until: None })
        }
        _ => Err("the pieces of a range must rise, with a gap between each two".into()),
    }
}

/// The gaps between the pieces of a range that hold a value of the point.
fn gaps(point: &Point, range: Option<&schema::RangeSpec>) -> Vec<Range> {
    let Some(schema::RangeSpec::Pieces(pieces)) = range else { return Vec::new() };
    let between = pieces.windows(2).map(|pair| Range { min: pair[0].1, max: pair[1].0 });
    between.filter(|gap| gap.max - gap.min > point.format.resolution() * 1.5).collect()
}

/// What a point measures, by its unit. A frequency or a temperature whose range leaves out the
/// usual value is that of a drive or a furnace.
fn measure_of(unit: &str, range: Option<Range>) -> Measure {
    let measure = Measure::of_unit(unit);
    match (measure, range.zip(measure.usual(unit))) {
        (Measure::Frequency | Measure::Temperature, Some((range, usual)))
            if !range.contains(usual) =>
        {
            Measure::None
        }
        _ => measure,
    }
}

fn scale_by(profile: &mut Profile, id: PointId, at: &schema::Reference) -> Result<(), Located> {
    let scale =
        profile.holding(*at.get_ref()).filter(|&scale| scale != id).map(|scale| &profile[scale]);
    // A test that wrote it would change what every point under it means.
    let scale = scale
        .filter(|scale| {
            scale.format.kind == Kind::I16 && scale.format.factor() == 1.0 && scale.tier.is_none()
        })
        .ok_or(mistake(
            at,
            "`scaled-by` names another holding register, of type i16 and read-only",
        ))?;
    let simulated = scale
        .sim
        .value
        .or(scale.default)
        .unwrap_or(scale.limits(None).map_or(0.0, |range| range.nearest(0.0)));
    let point = &mut profile.points[id.0];
    if point.format.kind.words().is_none()
        || point.format.exponent != 0
        || !point.format.linear.is_none()
    {
        return Err(mistake(
            at,
            "`scaled-by` is for a number with no `scale`, `factor` or `offset`",
        ));
    }
    if point.tier.is_none() && point.limits(None).is_some() {
        return Err(mistake(
            at,
            "a read-only point with `scaled-by` has no `range` or `values`, since its scale may move",
        ));
    }
    point.scale_at = Some(*at.get_ref());
    // A run replaces this by what the device has.
    point.format.exponent = point.tier.map_or(0, |_| simulated.clamp(-10.0, 10.0) as i8);
    Ok(())
}

fn on_write(
    profile: &Profile,
    id: PointId,
    repetition @ Row { block, at, .. }: &Row<'_>,
) -> Result<OnWrite, Located> {
    let row = at.get_ref();
    let shows = |first: &schema::Reference| {
        let address = repetition.repeated(*first.get_ref(), profile[id].span.quantity);
        derived(profile, &Spanned::new(first.span(), address.unwrap_or(u16::MAX)))
    };
    let when = |when: &schema::Condition| match number(profile, &when.point)? {
        point if point == id || when.is.is_empty() => {
            Err(mistake(at, "`when` needs another point, and a value"))
        }
        point => Ok(Condition { point, is: when.is.clone() }),
    };
    let condition = row.when.as_ref().or(block.when.as_ref());
    let key = condition
        .and_then(|when| profile.holding(*when.point.get_ref()))
        .filter(|&key| profile[key].write_only);
    let unlock = |(when, key): (&schema::Condition, PointId)| match when.is.first() {
        Some(&code) if profile[key].can_hold(code) => Ok((key, code)),
        _ => {
            Err(mistake(at, format!("`when` needs a code that {} can hold", profile[key].label())))
        }
    };
    Ok(OnWrite {
        is_irreversible: false,
        shows: row.shows.as_ref().map(shows).transpose()?,
        when: if key.is_none() { condition.map(when).transpose()? } else { None },
        unlocked_by: condition.zip(key).filter(|&(_, key)| key != id).map(unlock).transpose()?,
        form_of: row.form_of.as_ref().map(|at| writable(profile, at)).transpose()?,
        neutral: row.neutral.as_ref().map(|at| derived(profile, at)).transpose()?,
        gaps: gaps(&profile[id], row.range.as_ref()),
        needs_setup: row.needs_setup.clone(),
        values_from: row.values_from.clone(),
        may_refuse: row.may_refuse.clone().or(block.may_refuse.clone()),
        off_when_missing: row.off_when_missing,
        has_own_checks: block.own_checks,
        may_be_fuzzed: false,
    })
}

fn reserved(
    file: &schema::File,
    device: Option<&schema::Device>,
    points: &[Point],
) -> Result<Vec<Reserved>, Located> {
    let mut ranges = Vec::new();
    for at in file.reserved.iter().filter(|at| belongs(at.get_ref().device.as_ref(), device)) {
        let schema::Reserved { first, last, access, from, section, .. } = at.get_ref();
        let quantity = last.checked_sub(*first).and_then(|gap| gap.checked_add(1));
        let span = Span::new(
            Table::Holding,
            *first,
            quantity.ok_or(mistake(at, "`last` must follow `first`"))?,
        );
        let inside = || points.iter().filter(|point| point.span.overlaps(span));
        if let Some(point) = inside().next()
            && !file.is_inherited(at)
        {
            return Err(mistake(at, format!("the reserved range overlaps {}", point.label())));
        }
        if matches!(access, Access::ReadWrite | Access::None)
            && span.quantity >= span.table.max_write()
        {
            return Err(mistake(at, "a range whose writes are tested must fit one write"));
        }
        let section = section.clone().unwrap_or("reserved registers".into());
        // An extension's points take their place out of an inherited range.
        let starts =
            [u32::from(span.address)].into_iter().chain(inside().map(|point| point.span.end()));
        let ends = inside().map(|point| u32::from(point.span.address)).chain([span.end()]);
        let gaps = starts
            .zip(ends)
            .filter(|(start, end)| start < end)
            .map(|(start, end)| Span::new(span.table, start as u16, (end - start) as u16));
        ranges.extend(gaps.map(|span| Reserved {
            span,
            access: *access,
            from: *from,
            section: section.clone(),
        }));
    }
    Ok(ranges)
}
