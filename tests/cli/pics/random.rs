//! Random claims: the simulator of each passes, its draft agrees, and any one deviation is found.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use fastrand::Rng;

use super::workbook::{Pics, Row};
use super::{ON_A_BENCH, compare, named};
use crate::harness::{folder, seeds};

#[test]
fn a_random_claim_is_met_and_one_deviation_is_found() {
    assert_random_claims_are_judged(0..3);
}

/// What the usual simulator shows of a point.
struct Usual {
    is_optional: bool,
    is_enum: bool,
    /// Whether a test may write it.
    is_setting: bool,
    /// Its value, if it is a quantity.
    amount: Option<f64>,
}

/// A full draft, and what is known of each address in it.
fn whole_device(options: &str) -> (Pics, BTreeMap<u16, Usual>) {
    let files = folder();
    let full = Pics::drafted(&files, options);
    let sparse = Pics::drafted(&files, &format!("{options} --set sim.optional=absent"));
    let read = files.then(&format!("read --profile sunspec --json {options}")).json();
    let points = BTreeMap::from_iter(
        read.as_array().unwrap().iter().map(|it| (it["address"].as_u64().unwrap() as u16, it)),
    );
    let usual = full.0.iter().zip(&sparse.0).map(|(row, sparse)| {
        let point = points[&row.address];
        let kind = point["type"].as_str().unwrap();
        let is_setting = row.access == "RW"
            && point["model"].as_u64() > Some(19)
            && !row.point.starts_with("Adpt")
            && kind != "string";
        let amount = point["value"].as_f64().filter(|_| kind.contains("int"));
        // The members of a sync group come and go together.
        let is_optional =
            !sparse.is_implemented() && !row.point.starts_with("PFW") && !kind.starts_with("acc");
        (row.address, Usual { is_optional, is_enum: kind.starts_with("enum"), is_setting, amount })
    });
    let usual = usual.collect();
    (full, usual)
}

fn random_claim(mut pics: Pics, usual: &BTreeMap<u16, Usual>, random: &mut Rng) -> Pics {
    let sheets = BTreeSet::from_iter(pics.0.iter().map(|row| row.sheet.clone()));
    let kept = Vec::from_iter(
        sheets.into_iter().filter(|sheet| ["1", "704"].contains(&&**sheet) || random.bool()),
    );
    pics.0.retain(|row| kept.contains(&row.sheet));
    for row in &mut pics.0 {
        let Usual { is_optional, is_enum, is_setting, amount } = usual[&row.address];
        match random.u8(..10) {
            0 if is_optional => row.implement(false),
            1..=4
                if is_setting
                    && let Some(amount) = amount
                    && !row.point.contains("PF")
                    && !row.point.ends_with("Tms") =>
            {
                let [below, above] = [(); 2].map(|()| f64::from(random.u8(4..20)));
                let min = if amount >= 0.0 { (amount - below).max(0.0) } else { amount - below };
                row.range = Some((min.floor(), (amount + above).ceil()));
            }
            1..=4 if is_setting && is_enum && row.symbols.len() > 2 => {
                let last = row.symbols.len() - 1;
                row.symbols[random.usize(1..=last)].1 = false;
            }
            5 if is_setting && !row.point.starts_with("PFW") && random.u8(..4) == 0 => {
                row.access = "R".into()
            }
            _ => {}
        }
    }
    pics
}

/// The ways in which a device may differ from one row of its claim.
fn deviations(row: &Row, usual: &Usual) -> Vec<(&'static str, Row)> {
    let mut all = Vec::new();
    let mut add = |kind, change: &dyn Fn(&mut Row)| {
        let mut changed = row.clone();
        change(&mut changed);
        all.push((kind, changed));
    };
    if usual.is_optional {
        add(if row.is_implemented() { "lacks a point" } else { "has one more" }, &|it| {
            it.implement(!row.is_implemented())
        });
    }
    if let (true, Ok(exponent)) = (row.point.ends_with("_SF"), row.value.parse::<i8>()) {
        add("another constant", &|it| it.value = (exponent + 1).to_string());
    }
    if !row.is_implemented() || !usual.is_setting || row.point.starts_with("PFW") {
        return all;
    }
    let (kind, access) = if row.access == "R" { ("not locked", "RW") } else { ("locked", "R") };
    add(kind, &|it| it.access = access.into());
    if let (Some((min, max)), "RW") = (row.range, &*row.access) {
        add("a narrower range", &|it| it.range = Some((min, max - 2.0)));
        add("a wider range", &|it| it.range = Some((min, max + 2.0)));
    }
    for place in (1..row.symbols.len()).filter(|_| usual.is_enum && row.access == "RW") {
        let kind = if row.symbols[place].1 { "lacks a value" } else { "takes one more" };
        add(kind, &|it| it.symbols[place].1 ^= true);
    }
    all
}

pub fn assert_random_claims_are_judged(usual_seeds: Range<u64>) {
    let devices = ["", "--set standard=ieee-1547"].map(whole_device);
    for seed in seeds(usual_seeds) {
        let mut random = Rng::with_seed(seed);
        let (full, usual) = random.choice(&devices).unwrap();
        let claim = random_claim(full.clone(), usual, &mut random);
        let files = folder().with_file("claim.xlsx", claim.bytes());
        let run =
            files.then(&format!("run --profile sunspec --pics claim.xlsx --seed {seed} --out out"));
        assert!(run.code == Some(0) && run.accused().is_empty(), "seed {seed}: {}", run.stdout);

        let essence = |pics: &Pics| {
            Vec::from_iter(
                pics.0.iter().map(|row| (row.sheet.clone(), row.point.clone(), row.value.clone())),
            )
        };
        assert_eq!(
            essence(&Pics::drafted(&files, "--pics claim.xlsx")),
            essence(&claim),
            "seed {seed}"
        );

        let mut by_kind = BTreeMap::<_, Vec<_>>::new();
        for (place, row) in claim.0.iter().enumerate() {
            for (kind, changed) in deviations(row, &usual[&row.address]) {
                by_kind.entry(kind).or_default().push((place, changed));
            }
        }
        let (kind, rows) = by_kind.iter().nth(seed as usize % by_kind.len()).unwrap();
        let (place, changed) = random.choice(rows).unwrap();
        let mut device = claim.clone();
        device.0[*place] = changed.clone();
        let run = compare(&device, &claim, ON_A_BENCH);
        let points = Vec::from_iter(
            named(&run).into_iter().map(|(point, _)| point.replace('[', ".").replace(']', "")),
        );
        assert_eq!(points, [&*changed.point], "seed {seed}: {kind}: {changed:?}\n{}", run.stdout);
    }
}
