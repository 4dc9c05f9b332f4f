//! Runs the binary in a folder of its own. `REGCHECK` names another binary than the one just built.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::Arc;

use serde_json::Value;
use tempfile::TempDir;

use super::wait_until;

pub struct Running {
    child: Child,
    folder: Arc<TempDir>,
}

pub struct Ended {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
    folder: Arc<TempDir>,
}

pub fn regcheck(arguments: &str) -> Ended {
    start(arguments).wait()
}

/// An empty folder to put files into.
pub fn folder() -> Ended {
    regcheck("--version")
}

pub fn start(arguments: &str) -> Running {
    start_in(Arc::new(TempDir::new().unwrap()), arguments)
}

/// With a pipe to its stdin.
pub fn start_with_input(arguments: &str) -> (Running, ChildStdin) {
    let mut running = spawn(Arc::new(TempDir::new().unwrap()), arguments, Stdio::piped());
    let input = running.child.stdin.take().unwrap();
    (running, input)
}

fn start_in(folder: Arc<TempDir>, arguments: &str) -> Running {
    spawn(folder, arguments, Stdio::null())
}

fn spawn(folder: Arc<TempDir>, arguments: &str, input: Stdio) -> Running {
    let log = |name| File::create(folder.path().join(name)).unwrap();
    let binary = std::env::var_os("REGCHECK").unwrap_or(env!("CARGO_BIN_EXE_regcheck").into());
    let child = Command::new(binary)
        // A path that regcheck has printed has backslashes on Windows.
        .args(shlex::split(&arguments.replace(std::path::MAIN_SEPARATOR, "/")).unwrap())
        .current_dir(folder.path())
        .env("REGCHECK_STATE", folder.path().join(".state"))
        .env_remove("CLICOLOR_FORCE")
        .stdin(input)
        .stdout(log("stdout"))
        .stderr(log("stderr"))
        .spawn()
        .unwrap();
    Running { child, folder }
}

impl Running {
    pub fn read(&self, file: &str) -> String {
        fs::read_to_string(self.folder.path().join(file)).unwrap_or_default()
    }

    /// Another command in the same folder. It takes over the logs.
    pub fn beside(&self, arguments: &str) -> Ended {
        start_in(self.folder.clone(), arguments).wait()
    }

    #[cfg(unix)]
    pub fn signal(&self, signal: nix::sys::signal::Signal) {
        nix::sys::signal::kill(nix::unistd::Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    /// Ends it with no chance to clean up.
    pub fn kill(mut self) -> Ended {
        self.child.kill().unwrap();
        self.wait()
    }

    pub fn wait(mut self) -> Ended {
        wait_until("the command ends", || self.child.try_wait().unwrap().is_some());
        let code = self.child.wait().unwrap().code();
        Ended {
            code,
            stdout: self.read("stdout"),
            stderr: self.read("stderr"),
            folder: self.folder.clone(),
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Ended {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}{}", self.stderr, self.stdout);
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(
            self.stdout.contains(text) || self.stderr.contains(text),
            "no `{text}` in:\n{}{}",
            self.stderr,
            self.stdout
        );
        self
    }

    /// Another command in the same folder.
    pub fn then(&self, arguments: &str) -> Self {
        start_in(self.folder.clone(), arguments).wait()
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(file)
    }

    pub fn text(&self, file: &str) -> String {
        fs::read_to_string(self.path(file)).unwrap()
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }

    pub fn file(&self, file: &str) -> Value {
        serde_json::from_slice(&fs::read(self.path(file)).unwrap()).unwrap()
    }

    /// Of a command that was given `--out out`. For an audit, that of its first server.
    pub fn report(&self) -> Value {
        if !self.path("out/audit.json").exists() {
            return self.file("out/report.json");
        }
        let audit = self.file("out/audit.json");
        self.file(&format!("out/{}/report.json", audit["endpoints"][0]["folder"].as_str().unwrap()))
    }

    pub fn check(&self, id: &str) -> Value {
        self.report()["checks"]
            .as_array()
            .unwrap()
            .iter()
            .find(|check| check["id"] == id)
            .unwrap()
            .clone()
    }

    pub fn verdicts(&self) -> BTreeMap<String, String> {
        let field = |check: &Value, key| check[key].as_str().unwrap().to_owned();
        let checks = self.report()["checks"].as_array().unwrap().clone();
        checks.iter().map(|check| (field(check, "id"), field(check, "verdict"))).collect()
    }

    pub fn with(&self, verdict: &str) -> Vec<String> {
        self.verdicts()
            .into_iter()
            .filter(|(_, given)| given == verdict)
            .map(|(id, _)| id)
            .collect()
    }

    pub fn addresses(&self, id: &str) -> Vec<u64> {
        self.check(id)["findings"]
            .as_array()
            .unwrap()
            .iter()
            .filter_map(|finding| finding["address"].as_u64())
            .collect()
    }

    /// Puts a file into the folder, for the next command.
    pub fn with_file(self, name: &str, contents: impl AsRef<[u8]>) -> Self {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
        self
    }

    /// Of `read --json`: the first point at the address.
    pub fn reading(&self, address: u16) -> Value {
        self.json()
            .as_array()
            .unwrap()
            .iter()
            .find(|point| point["address"] == address)
            .unwrap()
            .clone()
    }

    /// The checks that failed or warned.
    pub fn accused(&self) -> Vec<String> {
        [self.with("fail"), self.with("warn")].concat()
    }
}
