//! `regcheck audit`.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::arguments::{Acceptance, assignment, time_scale, timeout};
use super::delivery::unless_unsaved;
use super::job::load_baseline;
use super::{Ended, output};
use crate::audit::{Scope, ServerAudit, audit_files, is_stream};
use crate::devices;
use crate::error::Mistake;
use crate::link::{MODBUS_PORT, Target};
use crate::model::Calendar;
use crate::platform::quoted;
use crate::probe::Units;
use crate::profile::{Version, parse_duration};
use crate::report::{self, AuditSummary, Report, say};
use crate::run::{Interrupt, Options, block_on, plans};
use crate::sim::Image;

#[derive(Args)]
pub struct Arguments {
    /// Files of pcap or pcapng, or a client's logs, which may be gzipped; or - for a stream on stdin
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// A name from `list profiles`, or a TOML file
    #[arg(long, value_name = "P", default_value = "modbus")]
    profile: String,
    /// The units to judge, such as 10 or 97,100-105 [default: all, and the profile's by its map]
    #[arg(long, value_name = "LIST")]
    unit: Option<Units>,
    /// The TCP ports of the servers
    #[arg(long, value_name = "N", value_delimiter = ',', default_values_t = [MODBUS_PORT])]
    port: Vec<u16>,
    /// Judge only the servers with these IP addresses
    #[arg(long, value_name = "IP", value_delimiter = ',')]
    server: Vec<IpAddr>,
    /// Judge only what comes at this time or later, such as "2026-06-01 12:00"
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// Judge only what comes at this time or earlier
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// The zone of the times that you give, of those in a log, and of the report, such as Europe/Berlin [default: UTC]
    #[arg(long, value_name = "NAME")]
    time_zone: Option<Calendar>,
    /// A register image of the device, for a layout that the client does not read
    #[arg(long, value_name = "FILE")]
    image: Option<PathBuf>,
    /// The capture has every client of the device, so no one can have written unseen
    #[arg(long)]
    all_clients: bool,
    /// The device's firmware, where the client does not read it
    #[arg(long, value_name = "V")]
    firmware: Option<Version>,
    /// A site fact; `list profiles` shows the keys
    #[arg(long, value_name = "KEY=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
    /// A folder of more model definitions, in the official JSON form
    #[arg(long, value_name = "DIR")]
    models: Option<PathBuf>,
    /// A reply that takes longer counts as missing [default: any reply counts]
    #[arg(long, value_name = "DUR", value_parser = timeout)]
    timeout: Option<Duration>,
    /// The least gap that the client has to leave between requests [default: the document's]
    #[arg(long, value_name = "DUR", value_parser = parse_duration)]
    delay: Option<Duration>,
    /// The server was a simulator whose clock ran N times faster [default: as `sim --record` notes it, else 1]
    #[arg(long, value_name = "N", value_parser = time_scale)]
    time_scale: Option<f64>,
    /// Judge only the checks whose id matches, such as "client.*"
    #[arg(long, value_name = "GLOB")]
    only: Vec<String>,
    /// Leave out the checks whose id matches
    #[arg(long, value_name = "GLOB")]
    skip: Vec<String>,
    /// A TOML file of limits for the plant's response time and settling time
    #[arg(long, value_name = "FILE")]
    grid_code: Option<PathBuf>,
    /// The name of the plant, for the report
    #[arg(long, value_name = "TEXT")]
    site_name: Option<String>,
    /// Who makes the audit, for the report
    #[arg(long, value_name = "NAME")]
    tester: Option<String>,
    #[command(flatten)]
    acceptance: Acceptance,
    /// Where audit.json goes, with a folder for each server [default: a new folder under regcheck-out/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

impl Arguments {
    /// The options that a run does not have, as the command line takes them.
    fn own_options(&self) -> Vec<String> {
        let list = |items: Vec<String>| (!items.is_empty()).then(|| items.join(","));
        let ports = self.port.iter().filter(|_| self.port != [MODBUS_PORT]);
        let valued = [
            ("port", list(ports.map(u16::to_string).collect())),
            ("server", list(self.server.iter().map(IpAddr::to_string).collect())),
            ("from", self.from.clone()),
            ("until", self.until.clone()),
            ("time-zone", self.time_zone.as_ref().map(|zone| zone.zone_name().into())),
            ("image", self.image.as_ref().map(|path| path.display().to_string())),
        ];
        let given = valued
            .into_iter()
            .filter_map(|(name, value)| Some(format!("--{name} {}", quoted(&value?))));
        given.chain(self.all_clients.then(|| "--all-clients".into())).collect()
    }

    /// The dates of `--from` and `--until`.
    fn period(&self, calendar: &Calendar) -> Result<[Option<Duration>; 2], Mistake> {
        let date = |option: &str, text: &Option<String>| {
            let why = |text| {
                format!("{option}: `{text}` is no time; give one such as \"2026-06-01 12:00\"")
            };
            text.as_ref().map(|text| calendar.parse(text).ok_or(why(text))).transpose()
        };
        match [date("--from", &self.from)?, date("--until", &self.until)?] {
            [Some(from), Some(until)] if from >= until => {
                Err("--from must be before --until".into())
            }
            period => Ok(period),
        }
    }
}

pub fn command(arguments: Arguments) -> Ended {
    let calendar = arguments.time_zone.clone().unwrap_or_default();
    let [from, until] = arguments.period(&calendar)?;
    // It stands for each server, and nothing is sent to it.
    let target = Target::Tcp { host: "127.0.0.1".into(), port: MODBUS_PORT };
    let options = Options {
        target: target.clone(),
        audits: true,
        audit_arguments: arguments.own_options(),
        grid_code: arguments.grid_code,
        site_name: arguments.site_name,
        tester: arguments.tester,
        units: arguments.unit,
        firmware: arguments.firmware,
        settings: arguments.set,
        models: arguments.models,
        timeout: arguments.timeout,
        delay: arguments.delay,
        time_scale: arguments.time_scale.unwrap_or(1.0),
        only: arguments.only,
        skip: arguments.skip,
        waivers: arguments.acceptance.waivers,
        strict: arguments.acceptance.strict,
        ..Options::default()
    };
    let plan = plans(vec![devices::load(&arguments.profile)?], &options)?.remove(0);
    // They are read now, since the audit may write over them.
    let folders = arguments
        .acceptance
        .baseline
        .as_deref()
        .map(AuditSummary::folders_in)
        .transpose()?
        .unwrap_or_default();
    let load = |(name, path): (Option<String>, PathBuf)| {
        load_baseline(&path, &plan).map(|report| (name, report))
    };
    let baselines: Vec<_> = folders.into_iter().map(load).collect::<Result<_, _>>()?;
    let mut scope = Scope::new(plan);
    (scope.ports, scope.hosts, scope.sees_all) =
        (arguments.port, arguments.server, arguments.all_clients);
    scope.image = arguments.image.as_deref().map(Image::load).transpose()?;
    (scope.from, scope.until, scope.calendar) = (from, until, calendar);
    let is_stream = arguments.files.iter().any(|file| is_stream(file));
    // A stream cannot be read again, so its folder is tried first.
    let prepared = (is_stream || arguments.out.is_some())
        .then(|| output::prepare(arguments.out))
        .transpose()?;
    let audit = block_on(&target, async {
        let mut tell = |notice| {
            if is_stream {
                say(report::describe_notice(&notice));
            }
        };
        audit_files(&arguments.files, scope, &Interrupt::on_signals()?, &mut tell).await
    })??;
    let out = prepared.map_or_else(|| output::prepare(None), Ok)?;
    output::mention_earlier(report::set_aside(&out)?);
    let mut summary = AuditSummary::new(&audit);
    let mut unsaved = None;
    for server @ ServerAudit { plan, run, .. } in &audit.servers {
        let name = AuditSummary::folder_of(&server.address);
        let folder = out.join(&name);
        let mut report = Report::new(plan, run, &folder);
        // A lone server may have moved, as a simulator does to a free port.
        let is_lone = baselines.len() == 1 && audit.servers.len() == 1;
        if let Some((_, baseline)) = baselines
            .iter()
            .find(|(folder, _)| is_lone || folder.as_ref().is_none_or(|folder| *folder == name))
        {
            report.compare_with(baseline);
        }
        unsaved = unsaved
            .or(report::set_aside(&folder).and_then(|_| report::save(&report, run, &folder)).err());
        say(format!("{}\n", report::describe_run(plan, &report, &folder)));
        summary.add(server, &report);
    }
    unsaved = unsaved.or(summary.save(&out).err());
    say(summary.describe(&out));
    unless_unsaved(summary.status(), unsaved)
}
