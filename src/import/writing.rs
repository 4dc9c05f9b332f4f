//! The TOML of an imported profile.

use std::collections::BTreeMap;
use std::path::Path;

use toml::Value;

use super::Import;
use super::cells::access::Access;
use super::register::Register;
use crate::codec::{Kind, WordOrder};
use crate::profile::{Tier, slug};

pub fn order_name(order: WordOrder) -> &'static str {
    if order == WordOrder::LowFirst { "low-first" } else { "high-first" }
}

struct Writer<'a> {
    order: WordOrder,
    tier: Tier,
    /// How many writable points have each name.
    namesakes: BTreeMap<String, usize>,
    /// The name of each different list of values.
    value_lists: BTreeMap<&'a BTreeMap<i64, String>, String>,
}

pub fn profile(
    path: &Path,
    options: &Import,
    unit: u8,
    registers: &[Register],
    notes: &[String],
) -> String {
    let [stem, file] =
        [path.file_stem(), path.file_name()].map(|part| part.unwrap_or_default().to_string_lossy());
    // A family of these names would be taken for our own checks'.
    let own_name = Some(slug(&stem).trim_matches('-').to_owned())
        .filter(|name| !["", "modbus", "soak", "fuzz"].contains(&name.as_str()));
    let name = Value::from(options.name.clone().or(own_name).unwrap_or("device".into()));
    let mut writer = Writer {
        order: options.word_order.unwrap_or_default(),
        tier: options.tier.unwrap_or(Tier::Actuate),
        namesakes: BTreeMap::new(),
        value_lists: BTreeMap::new(),
    };
    for register in registers {
        *writer.namesakes.entry(slug(&register.name)).or_default() +=
            usize::from(register.access != Access::Read);
        if !register.values.is_empty() {
            let name = || format!("{}-{}", register.span.table.name(), register.span.address);
            writer.value_lists.entry(&register.values).or_insert_with(name);
        }
    }
    let mut text: String = notes.iter().map(|note| format!("# {note}\n")).collect();
    text += &format!(
        "format = 1\nname = {name}\ntitle = {name}\nfamily = {name}\nsource = {}\nunit = {unit}\nword-order = \"{}\"\n",
        Value::from(&*file),
        order_name(writer.order)
    );
    for block in registers.chunk_by(|a, b| (&a.section, a.span.table) == (&b.section, b.span.table))
    {
        text += &format!(
            "\n[[block]]\nsection = {}\ntable = \"{}\"\npoints = [\n",
            Value::from(&*block[0].section),
            block[0].span.table.name()
        );
        text.extend(
            block
                .iter()
                .map(|register| format!("  {{ {} }},\n", writer.point(register).join(", "))),
        );
        text += "]\n";
    }
    for (values, name) in &writer.value_lists {
        text += &format!("\n[values.{name}]\n");
        text.extend(
            values
                .iter()
                .map(|(number, meaning)| format!("{number} = {}\n", Value::from(&**meaning))),
        );
    }
    text
}

fn number(number: f64) -> String {
    format!("{number:?}").trim_end_matches(".0").into()
}

impl Writer<'_> {
    fn point(&self, register: &Register) -> Vec<String> {
        let Register { span, name, format, words, first, unit, range, access, .. } = register;
        let repeats = span.quantity / words;
        let is_written = *access != Access::Read;
        let own_name = slug(name);
        // The names of its checks have to differ from all others, and to fit in a file's name.
        let needs_check = self.namesakes.get(&own_name) > Some(&1)
            || own_name.len() > 80
            || own_name.trim_matches('-').is_empty();
        let keys = [
            Some(format!(
                "address = {}, name = {}, type = \"{}\"",
                span.address,
                Value::from(&**name),
                format.kind.name()
            )),
            (format.kind == Kind::String).then(|| format!("words = {words}")),
            (format.order != self.order)
                .then(|| format!("word-order = \"{}\"", order_name(format.order))),
            (repeats > 1).then(|| format!("repeat = {repeats}")),
            (*first != 1).then(|| format!("first = {first}")),
            (!unit.is_empty()).then(|| format!("unit = {}", Value::from(&**unit))),
            (format.exponent != 0).then(|| format!("scale = {}", format.exponent)),
            (format.linear.factor != 1.0)
                .then(|| format!("factor = {}", number(format.linear.factor))),
            (format.linear.offset != 0.0)
                .then(|| format!("offset = {}", number(format.linear.offset))),
            register.scaled_by.map(|address| format!("scaled-by = {address}")),
            range.map(|(min, max)| format!("range = [{}, {}]", number(min), number(max))),
            self.value_lists.get(&register.values).map(|name| format!("values = \"{name}\"")),
            is_written.then(|| format!("tier = \"{}\"", self.tier.name())),
            (*access == Access::Write).then(|| "write-only = true".into()),
            (is_written && needs_check)
                .then(|| format!("check = \"{}-{}-{{n}}\"", span.table.name(), span.address)),
        ];
        keys.into_iter().flatten().collect()
    }
}
