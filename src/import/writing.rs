//! The TOML of an imported profile.

use std::path::Path;

use toml::Value;

use super::Import;
use super::cells::Access;
use super::row::Register;
use crate::codec::{Kind, WordOrder};
use crate::profile::{Tier, slug};

fn order(options: &Import) -> &'static str {
    if options.word_order == Some(WordOrder::LowFirst) { "low-first" } else { "high-first" }
}

pub fn assumptions(options: &Import, registers: &[Register]) -> Vec<String> {
    let base = options.address_base.unwrap_or_default();
    let any = |wanted: fn(&Register) -> bool| registers.iter().any(wanted);
    let how = |is_given| if is_given { "as given" } else { "assumed" };
    let mut notes = vec![
        format!(
            "Word order: {}, {} (--word-order).",
            order(options),
            how(options.word_order.is_some())
        ),
        format!(
            "Addressing: {base}-based, {} (--address-base). The list's {base} is address 0 on the wire, and below.",
            how(options.address_base.is_some())
        ),
        format!(
            "Unit id: {}, {} (--unit).",
            options.unit.unwrap_or(1),
            how(options.unit.is_some())
        ),
    ];
    notes.extend(any(|register| register.access != Access::Read).then(|| {
        format!(
            "Writable points are tier {} (--tier).",
            options.tier.unwrap_or(Tier::Actuate).name()
        )
    }));
    let ranges = if options.raw_ranges { "before" } else { "after" };
    notes
        .extend(any(|register| register.range.is_some() && register.exponent != 0).then(|| {
            format!("The list's ranges are taken as {ranges} the factor (--raw-ranges).")
        }));
    notes
}

pub fn profile(path: &Path, options: &Import, registers: &[Register], notes: &[String]) -> String {
    let [stem, file] =
        [path.file_stem(), path.file_name()].map(|part| part.unwrap_or_default().to_string_lossy());
    // A family of these names would be taken for our own checks'.
    let own_name = Some(slug(&stem).trim_matches('-').to_owned())
        .filter(|name| !["", "modbus", "soak", "fuzz"].contains(&name.as_str()));
    let name = Value::from(options.name.clone().or(own_name).unwrap_or("device".into()));
    let mut text: String = notes.iter().map(|note| format!("# {note}\n")).collect();
    text += &format!(
        "format = 1\nname = {name}\ntitle = {name}\nfamily = {name}\nsource = {}\nunit = {}\nword-order = \"{}\"\n",
        Value::from(&*file),
        options.unit.unwrap_or(1),
        order(options)
    );
    for block in registers.chunk_by(|a, b| (&a.section, a.span.table) == (&b.section, b.span.table))
    {
        text += &format!(
            "\n[[block]]\nsection = {}\ntable = \"{}\"\npoints = [\n",
            Value::from(&*block[0].section),
            block[0].span.table.name()
        );
        text.extend(block.iter().map(|register| {
            format!("  {{ {} }},\n", point(register, options, registers).join(", "))
        }));
        text += "]\n";
    }
    text
}

fn point(register: &Register, options: &Import, all: &[Register]) -> Vec<String> {
    let Register { span, name, kind, words, first, unit, exponent, range, access, .. } = register;
    let repeats = span.quantity / words;
    let is_written = *access != Access::Read;
    let has_namesake = || {
        all.iter().any(|other| {
            other.span != *span && other.access != Access::Read && slug(&other.name) == slug(name)
        })
    };
    let keys = [
        Some(format!(
            "address = {}, name = {}, type = \"{}\"",
            span.address,
            Value::from(&**name),
            kind.name()
        )),
        (*kind == Kind::String).then(|| format!("words = {words}")),
        (repeats > 1).then(|| format!("repeat = {repeats}")),
        (*first != 1).then(|| format!("first = {first}")),
        (!unit.is_empty()).then(|| format!("unit = {}", Value::from(&**unit))),
        (*exponent != 0).then(|| format!("scale = {exponent}")),
        range.map(|(min, max)| {
            format!("range = [{min:?}, {max:?}]").replace(".0,", ",").replace(".0]", "]")
        }),
        is_written.then(|| format!("tier = \"{}\"", options.tier.unwrap_or(Tier::Actuate).name())),
        (*access == Access::Write).then(|| "write-only = true".into()),
        (is_written && has_namesake())
            .then(|| format!("check = \"{}-{}-{{n}}\"", span.table.name(), span.address)),
    ];
    keys.into_iter().flatten().collect()
}
