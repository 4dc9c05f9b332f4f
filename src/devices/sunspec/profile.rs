//! A profile's `[sunspec]` table, with the chain that the device's document gives, if any.

use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;
use toml::Spanned;

use super::SunSpec;
use super::models::{
    Chain, DEFINITIONS, Declared, Group, Instance, Models, SPECIFICATION, declared, is_legacy,
    lay_out,
};
use crate::error::Error;
use crate::profile::{
    BuiltIn, Control, Dialect, Form, Located, OwnTable, Point, Profile, SelfDescribed, Setting,
    choice, mistake,
};

static PROFILES: [BuiltIn; 1] =
    [BuiltIn::new("sunspec", include_str!("../../../conformance/sunspec/profile.toml"))];

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default, rename_all = "kebab-case")]
struct Schema {
    base: u16,
    /// Each model's id and length.
    chain: Vec<(u16, u16)>,
    not_applicable: Vec<u16>,
    read_only: Vec<u16>,
    legacy: bool,
}

impl Dialect for SunSpec {
    fn built_in(&self) -> &'static [BuiltIn] {
        &PROFILES
    }

    fn table(&self) -> Option<&'static str> {
        Some("sunspec")
    }

    fn read_table(&self, table: &OwnTable, profile: &mut Profile) -> Result<(), Located> {
        let at = table.read()?;
        add(&at, profile)?;
        if profile.points.is_empty() && table.has_points_beside {
            Err(mistake(&at, "beside points of its own, a profile must give its SunSpec `chain`"))
        } else {
            Ok(())
        }
    }

    fn settings(&self, interface: &Profile) -> Vec<Setting> {
        let Some(declared) = declared(interface) else { return Vec::new() };
        let editions: &[_] = if declared.is_legacy {
            &["legacy", "1.1", "1.2", "current"]
        } else {
            &["current", "1.2", "1.1", "legacy"]
        };
        let mut settings = vec![
            choice(
                "edition",
                editions,
                "the edition of the specification; legacy is older than 1.1, and may ignore a bad write",
            ),
            choice(
                "alone-on-line",
                &["no", "yes"],
                "whether a broadcast write would reach no other device",
            ),
        ];
        let base = Setting::new(
            "base",
            Form::Address,
            "the address of the marker, if that is not 0, 40000 or 50000",
        );
        let standard = choice(
            "standard",
            &["none", "ieee-1547"],
            "a standard that says which models and points the device must have",
        );
        if declared.documented.is_none() {
            settings.extend([base, standard]);
        }
        settings
    }

    fn add_models(&self, profile: &mut Profile, folder: &Path) -> Result<(), Error> {
        let declared = profile.own_data.get_mut::<Declared>();
        declared.map_or(Ok(()), |declared| Arc::make_mut(&mut declared.models).add_folder(folder))
    }

    fn takes_a_claim(&self, profile: &Profile) -> bool {
        declared(profile).is_some_and(|declared| declared.documented.is_none())
    }

    fn add_claim(&self, profile: &mut Profile, workbook: &Path) -> Result<(), Error> {
        if let Some(declared) = declared(profile) {
            let claim = super::pics::read(workbook, &declared.models)?;
            profile.own_data.insert(Arc::new(claim));
        }
        Ok(())
    }

    fn possible_controls(&self, profile: &Profile, has_storage: bool) -> Vec<Control> {
        super::models::controls_given_storage(profile, &|_| Some(0.0), has_storage)
    }

    /// Every point that a device may have. Each model starts at 0, and has each group once.
    fn possible_points(&self, profile: &Profile) -> Vec<Point> {
        let points = |(&id, model): (&u16, &Group)| {
            let counts =
                model.counters().into_iter().map(|(name, _)| (name.to_owned(), 1)).collect();
            let length = model.length(&counts, 1).min(u16::MAX.into()) as u16;
            lay_out(
                Some(model),
                &Instance { id, address: 0, length, room: length, counts },
                id.into(),
            )
        };
        let open = declared(profile).filter(|declared| declared.documented.is_none());
        open.iter().flat_map(|declared| &declared.models.0).flat_map(points).collect()
    }
}

fn add(at: &Spanned<Schema>, profile: &mut Profile) -> Result<(), Located> {
    let rule = at.get_ref();
    let models = Models::published().map_err(|why| mistake(at, why))?;
    let mut chain = Chain { base: rule.base, ..Chain::default() };
    let after = |address: u16, length: u16| {
        address.checked_add(2)?.checked_add(length).filter(|&next| next < u16::MAX)
    };
    let mut address = after(rule.base, 0);
    for &(id, length) in &rule.chain {
        chain.models.extend(address.map(|address| Instance {
            id,
            address,
            length,
            room: length,
            counts: Default::default(),
        }));
        address = address.and_then(|address| after(address, length));
    }
    chain.end = Some(address.ok_or(mistake(at, "the chain runs past address 65535"))?);
    let documented = (!rule.chain.is_empty()).then_some(chain);
    profile.points = documented.as_ref().map(|chain| chain.points(&models)).unwrap_or_default();
    let mut named = rule.not_applicable.iter().chain(&rule.read_only);
    if let Some(address) = named.find(|&&address| profile.holding(address).is_none()) {
        return Err(mistake(at, format!("no point of the chain starts at {address}")));
    }
    for point in &mut profile.points {
        let is_absent = rule.not_applicable.contains(&point.span.address);
        point.in_model.iter_mut().for_each(|fact| fact.not_applicable = is_absent);
        if is_absent || rule.read_only.contains(&point.span.address) {
            point.tier = None;
        }
    }
    profile.own_data.insert(Declared {
        models: Arc::new(models),
        documented,
        is_legacy: rule.legacy,
    });
    profile.self_described = Some(SelfDescribed {
        value_source: format!("{SPECIFICATION}, 6.4"),
        static_source: format!("{DEFINITIONS}, the attribute static"),
        scale_source: format!("{SPECIFICATION}, 4.2.8"),
        may_rescale: is_legacy,
    });
    Ok(())
}
