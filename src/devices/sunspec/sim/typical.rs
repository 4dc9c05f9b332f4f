//! The ratings, settings and curves of the simulated inverter. Each fits the others.

use crate::profile::{Measure, Point};

pub const VOLTAGE: f64 = 230.0;
pub const DC_VOLTAGE: f64 = 620.0;
/// The most reactive power, in percent of the rated power.
pub const MOST_REACTIVE: f64 = 44.0;
/// For how many hours the battery gives the rated power.
pub const BATTERY_HOURS: f64 = 2.0;
const BATTERY_VOLTAGE: f64 = 400.0;
const LEAST_POWER_FACTOR: f64 = 0.9;

/// What the values follow from.
#[derive(Clone, Copy, Default)]
pub struct Size {
    /// The rated power, in watts.
    pub watts: f64,
    pub has_storage: bool,
}

/// The last part of a point's name, and the numbers of its repeats.
pub fn parts_of(point: &Point) -> (&str, Vec<u16>) {
    let numbers = point.name.split(['[', ']']).filter_map(|part| part.parse().ok()).collect();
    (point.name.rsplit('.').next().unwrap_or_default(), numbers)
}

/// The value of a point that does not follow the power, in its own unit. `None` for one that we know
/// nothing of. `curve_points` is how many points each curve of its model has.
pub fn typical(point: &Point, size: Size, curve_points: u16) -> Option<f64> {
    let (model, (name, numbers)) = (point.in_model?.model, parts_of(point));
    let of_kind = match model {
        _ if !point.values.is_empty() || !point.bits.is_empty() => state(point, name, size),
        120 | 121 | 702 => nameplate(name, size),
        123 | 124 | 703 | 704 => setting(name, size),
        126 => older_curve(name),
        705..=712 => curve(model, point, name, *numbers.last().unwrap_or(&0), curve_points),
        _ => None,
    };
    of_kind.or_else(|| measurement(point, name, &numbers, size))
}

/// The value of an enum, or the bits of a bitfield, by the names of its symbols.
fn state(point: &Point, name: &str, size: Size) -> Option<f64> {
    let working: &[&str] = &["CONNECTED", "AVAILABLE", "OPERATING"];
    let symbols: &[&str] = match name {
        "ACType" => &["THREE_PHASE"],
        "St" | "InvSt" | "DCSt" | "DCSta" => &["MPPT", "ggMPPT", "RUNNING", "ON", "ENABLED"],
        "ConnSt" | "ECPConn" | "PVConn" => working,
        "StorConn" if size.has_storage => working,
        "DERTyp" if size.has_storage => &["PV_STOR"],
        "DERMode" | "CfgSt" => &["GRID_FOLLOWING", "LINK", "FULL_DUPLEX"],
        "CtrlModes" => &[
            "MAX_W",
            "FIXED_W",
            "FIXED_VAR",
            "FIXED_PF",
            "VOLT_VAR",
            "FREQ_WATT",
            "LV_TRIP",
            "WATT_VAR",
            "VOLT_WATT",
        ],
        "NorOpCatRtg" => &["CAT_B"],
        "Conn" | "ES" | "AntiIslEna" => &["CONNECT", "ENABLED"],
        "AdptCrvRslt" | "AdptCtlRslt" => &["COMPLETED"],
        "ChaSt" => &["HOLDING"],
        _ => return None,
    };
    let is_meant = |symbol: &String| symbols.contains(&symbol.as_str());
    let value =
        point.values.iter().find(|(_, symbol)| is_meant(symbol)).map(|(&value, _)| value as f64);
    let masks = point.bits.values().flatten().filter(|(_, symbol)| is_meant(symbol));
    value.or(masks.map(|(&mask, _)| f64::from(mask)).reduce(|sum, mask| sum + mask))
}

fn nameplate(name: &str, Size { watts, has_storage }: Size) -> Option<f64> {
    let (apparent, reactive) = (watts * 1.1, watts * MOST_REACTIVE / 100.0);
    let with_storage = |value: f64| if has_storage { value } else { 0.0 };
    Some(match name.replace("Rtg", "").replace("Max", "").as_str() {
        _ if name == "VMax" || name == "VMaxRtg" => 253.0,
        "W" => watts,
        "WOvrExt" | "WUndExt" => (apparent * LEAST_POWER_FACTOR / 100.0).floor() * 100.0,
        "VA" => apparent,
        "VArQ1" | "VarInj" | "VarAbs" => reactive,
        "VArQ4" => -reactive,
        "VArQ2" => with_storage(reactive),
        "VArQ3" => with_storage(-reactive),
        "A" => (apparent / VOLTAGE / 3.0).ceil(),
        "PFQ1" | "PFQ3" | "PFMinQ1" | "PFMinQ3" => -LEAST_POWER_FACTOR,
        "PFQ2" | "PFQ4" | "PFMinQ2" | "PFMinQ4" | "WOvrExtPF" | "WUndExtPF" | "PFOvrExt"
        | "PFUndExt" => LEAST_POWER_FACTOR,
        "ChaRte" | "DisChaRte" | "WChaRte" | "WDisChaRte" => with_storage(watts),
        "VAChaRte" | "VADisChaRte" => with_storage(apparent),
        "WH" => with_storage(watts * BATTERY_HOURS),
        "Ahr" => with_storage(watts * BATTERY_HOURS / BATTERY_VOLTAGE),
        "VRef" | "VNom" => VOLTAGE,
        "VMin" => 196.0,
        "VRefOfs" | "ReactSuscept" => 0.0,
        "WGra" | "RmpRte" => 100.0,
        "ECPNomHz" => 50.0,
        _ => return None,
    })
}

/// A setting that leaves the plant free.
fn setting(name: &str, Size { watts, has_storage }: Size) -> Option<f64> {
    Some(match name.trim_end_matches("Rvrt") {
        "WSet" | "WSetPct" if has_storage => 0.0,
        "WSet" | "WChaMax" | "VAChaMax" => watts,
        "WMaxLimPct" | "WSetPct" | "InWRte" | "OutWRte" | "WRmp" | "VarRmp" | "WChaGra"
        | "WDisChaGra" => 100.0,
        "OutPFSet" | "PF" => 1.0,
        "VArWMaxPct" | "VArMaxPct" | "VArAvalPct" | "VarSet" | "VarSetPct" => 0.0,
        "MinRsvPct" => 10.0,
        "InBatV" => BATTERY_VOLTAGE,
        "ESVHi" => 105.0,
        "ESVLo" => 92.0,
        "ESHzHi" => 50.1,
        "ESHzLo" => 49.5,
        _ => return None,
    })
}

/// A volt-var curve of four points, in model 126.
fn older_curve(name: &str) -> Option<f64> {
    let of = |axis, values: [f64; 4]| {
        let number: usize = name.strip_prefix(axis)?.parse().ok()?;
        Some(values.get(number - 1).copied().unwrap_or_default())
    };
    match name {
        "ActCrv" => Some(1.0),
        "NPt" => Some(20.0),
        "ActPt" => Some(4.0),
        "RmpTms" => Some(5.0),
        "RmpDecTmm" | "RmpIncTmm" => Some(100.0),
        _ => of("VAr", [MOST_REACTIVE, 0.0, 0.0, -MOST_REACTIVE])
            .or_else(|| of("V", [92.0, 98.0, 102.0, 108.0])),
    }
}

/// A straight curve between ends that IEEE 1547 allows. `number` is that of the point in its curve.
fn curve(model: u16, point: &Point, name: &str, number: u16, count: u16) -> Option<f64> {
    let is_of_a_point = point.name.contains("Pt[");
    let (first, last) = match (model, name) {
        (_, "ActPt") => return Some(count.into()),
        (_, "RvrtCrv" | "RvrtCtl") => return Some(2.0),
        (_, "VRef" | "VRefAuto") => return Some(100.0),
        (_, "VRefAutoTms") => return Some(300.0),
        (_, "RspTms") => return Some(5.0),
        (_, "DbOf" | "DbUf") => return Some(0.2),
        (_, "KOf" | "KUf") => return Some(0.05),
        (_, "PMin") => return Some(0.0),
        _ if !is_of_a_point => return None,
        (705, "V") => (92.0, 108.0),
        (705, _) => (MOST_REACTIVE, -MOST_REACTIVE),
        (706, "V") => (106.0, 110.0),
        (706, _) => (100.0, 20.0),
        (712, "W") => (20.0, 100.0),
        (712, _) => (0.0, -MOST_REACTIVE),
        (707, "V") => (50.0, 88.0),
        (708, "V") => (120.0, 110.0),
        (709, "Hz") => (47.0, 49.0),
        (710, "Hz") => (53.0, 51.0),
        _ => (2.0, 20.0),
    };
    let share = f64::from(number.saturating_sub(1)) / f64::from(count.max(2) - 1);
    Some(((first + (last - first) * share) * 10.0).round() / 10.0)
}

fn measurement(point: &Point, name: &str, numbers: &[u16], size: Size) -> Option<f64> {
    let is_between_phases =
        ["PPV", "LLV", "VL1L2", "VL2L3", "VL3L1", "PhVphAB", "PhVphBC", "PhVphCA"]
            .iter()
            .any(|start| name.starts_with(start));
    Some(match (point.measures, name) {
        (Measure::Temperature, "TmpAmb" | "TmpOt") => 22.0,
        (Measure::Temperature, "TmpSnk" | "TmpSw") => 48.0,
        (Measure::Temperature, _) => 35.0,
        (Measure::Frequency, _) => 50.02,
        (Measure::Voltage, _) if name.contains("DC") => DC_VOLTAGE,
        (Measure::Voltage, _) if is_between_phases => 398.0,
        (Measure::Voltage, _) => VOLTAGE,
        (_, "SoH") => 97.0,
        (_, "WHRtg") => size.watts * BATTERY_HOURS,
        (_, "VArAval") => size.watts * MOST_REACTIVE / 100.0,
        (_, "Spd" | "FrcSpd") => 100.0,
        (_, "Ris") => 2e6,
        (_, "TmsPer") => 1.0,
        (_, "ID" | "InID") => (*numbers.first()?).into(),
        _ => return None,
    })
}
