//! audit.json, and what an audit prints beside the report of each server.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use quick_junit::TestSuite;
use serde::{Deserialize, Serialize};

use super::console::{DIM, STRONG, harmless, last_line, style_of};
use super::junit;
use super::stored::Report;
use crate::audit::{Audit, Notice, ServerAudit};
use crate::capture::{Frames, Omission, Station};
use crate::error::Error;
use crate::files;
use crate::model::SourceFile;
use crate::run::Status;

const FILE_NAME: &str = "audit.json";
const MOST_LINES: usize = 12;

#[derive(Serialize)]
pub struct AuditSummary {
    format: u32,
    tool_version: &'static str,
    capture: String,
    files: Vec<SourceFile>,
    packets: u64,
    #[serde(flatten)]
    frames: Frames,
    endpoints: Vec<Endpoint>,
    not_judged: Vec<LeftOut>,
    interrupted: bool,
    exit_code: u8,
    #[serde(skip)]
    suites: Vec<TestSuite>,
}

#[derive(Serialize)]
struct Endpoint {
    server: String,
    folder: String,
    clients: Vec<IpAddr>,
    connections: u64,
    #[serde(flatten)]
    frames: Frames,
    exit_code: u8,
}

#[derive(Serialize)]
struct LeftOut {
    kind: &'static str,
    what: String,
    count: u64,
}

fn kind_of(omission: Omission) -> &'static str {
    match omission {
        Omission::OtherTraffic => "other-traffic",
        Omission::OtherPort(_) => "other-port",
        Omission::NotModbus => "not-modbus",
        Omission::OtherFunction(_) => "other-function",
        Omission::UnknownLink(_) => "unknown-link",
        Omission::Unreadable => "unreadable",
        Omission::CutPacket => "snap-length",
        Omission::Gap => "gap",
        Omission::Repeated => "retransmission",
        Omission::UnpairedReply => "unpaired-reply",
        Omission::ClockSetBack => "clock-set-back",
        Omission::CutFile => "truncated-file",
        Omission::DamagedFile => "damaged-file",
        Omission::ClockJump => "long-pause",
        Omission::Copy => "second-copy",
        Omission::Noise => "line-noise",
        Omission::OutsideThePeriod => "outside-the-period",
        Omission::TooManyStreams => "too-many-streams",
    }
}

impl AuditSummary {
    pub fn new(audit: &Audit) -> Self {
        let left_out = |(&omission, &count): (&Omission, &u64)| LeftOut {
            kind: kind_of(omission),
            what: omission.to_string(),
            count,
        };
        let past_the_limit = LeftOut {
            kind: "too-many-servers",
            what: "requests to servers past the limit; choose some with --server".into(),
            count: audit.unjudged_requests,
        };
        let omissions = audit.counts.omissions.iter().map(left_out);
        let not_judged = omissions.chain([past_the_limit]).filter(|left_out| left_out.count > 0);
        let is_open = audit.servers.is_empty() || audit.unjudged_requests > 0;
        let status = if audit.interrupted {
            Status::Interrupted
        } else if is_open {
            Status::NoVerdict
        } else {
            Status::Fine
        };
        Self {
            format: files::FORMAT,
            tool_version: env!("CARGO_PKG_VERSION"),
            capture: audit.name.clone(),
            files: audit.files.clone(),
            packets: audit.counts.packets,
            frames: audit.counts.frames,
            endpoints: Vec::new(),
            not_judged: not_judged.collect(),
            interrupted: audit.interrupted,
            exit_code: status.exit_code(),
            suites: Vec::new(),
        }
    }

    /// The name of a server's folder. Some systems allow no colon in a name.
    pub fn folder_of(server: &Station) -> String {
        match server {
            Station::Socket(at) => {
                format!("{}_{}", at.ip().to_string().replace(':', "-"), at.port())
            }
            Station::Named(name) => name.to_string(),
        }
    }

    /// The reports of an earlier audit, each with the name of its server's folder. Any other path is one report.
    pub fn folders_in(path: &Path) -> Result<Vec<(Option<String>, PathBuf)>, Error> {
        #[derive(Deserialize)]
        struct Stored {
            endpoints: Vec<Folder>,
        }
        #[derive(Deserialize)]
        struct Folder {
            folder: String,
        }
        let folder = if path.ends_with(FILE_NAME) { path.parent().unwrap_or(path) } else { path };
        if !folder.join(FILE_NAME).is_file() {
            return Ok(vec![(None, path.into())]);
        }
        let Stored { endpoints } = files::read_json(&folder.join(FILE_NAME), "audit")?;
        let located = |Folder { folder: name }| (Some(name.clone()), folder.join(name));
        Ok(endpoints.into_iter().map(located).collect())
    }

    pub fn add(&mut self, server: &ServerAudit, report: &Report) {
        let ServerAudit { ref address, frames, connections, ref clients, .. } = *server;
        let (folder, clients, exit_code) =
            (Self::folder_of(address), clients.clone(), report.exit_code);
        let endpoint = Endpoint {
            server: address.to_string(),
            folder,
            clients,
            connections,
            frames,
            exit_code,
        };
        self.endpoints.push(endpoint);
        self.exit_code = self.status().max(report.status()).exit_code();
        self.suites.push(junit::suite(&address.to_string(), report));
    }

    pub fn status(&self) -> Status {
        Status::of_exit_code(self.exit_code)
    }

    pub fn save(&self, folder: &Path) -> Result<(), Error> {
        let nothing = self.endpoints.is_empty().then(|| junit::unreported(&self.capture, NOTHING));
        let xml = junit::xml(self.suites.iter().cloned().chain(nothing));
        let saved = files::write_json(&folder.join(FILE_NAME), self);
        saved.and(xml.and_then(|xml| files::write(&folder.join(junit::FILE_NAME), xml)))
    }

    pub fn describe(&self, folder: &Path) -> String {
        let Frames { requests, replies, exceptions } = self.frames;
        let mut lines = vec![format!(
            "{STRONG}CAPTURE{STRONG:#} packets: {}; requests: {requests}; replies: {replies}, of which exceptions: {exceptions}",
            self.packets
        )];
        lines.extend((!self.not_judged.is_empty()).then(|| "Not judged:".into()));
        for LeftOut { count, what, .. } in self.not_judged.iter().take(MOST_LINES) {
            lines.push(format!("  {count:>8}  {DIM}{what}{DIM:#}"));
        }
        lines.extend(
            (self.not_judged.len() > MOST_LINES).then(|| format!("  {FILE_NAME} has more.")),
        );
        let has_failed = |endpoint: &&Endpoint| endpoint.exit_code == Status::Failed.exit_code();
        let failed = self.endpoints.iter().filter(has_failed).count();
        let counts = match self.endpoints.len() {
            0 => NOTHING.into(),
            1 => "1 server was judged".into(),
            all => format!("{failed} of {all} servers have failures"),
        };
        lines.push(format!(
            "\n{}",
            last_line(self.status(), &counts, "Summary", &folder.join(FILE_NAME))
        ));
        lines.join("\n")
    }
}

const NOTHING: &str = "the capture has no Modbus request to judge; see --port, --server and --unit";

/// A finding in a stream, as one line.
pub fn describe_notice(Notice { server, check, verdict, finding }: &Notice) -> String {
    let style = style_of(*verdict);
    let point = finding
        .address
        .map(|address| format!(", {} ({address})", finding.point.as_deref().unwrap_or("address")));
    let text = format!(
        "{server}, unit {}{}: expected {}; actual {} ({})",
        finding.unit,
        point.unwrap_or_default(),
        finding.expected,
        finding.actual,
        finding.sighting().unwrap_or_default()
    );
    format!(
        "{style}{}{style:#} {STRONG}{check}{STRONG:#} {}",
        verdict.name().to_uppercase(),
        harmless(&text)
    )
}
