//! A scratch folder to run `pmesh` in.

use bevy_progressive_mesh::formats::Model;
use serde_json::Value;
use std::{
    fs,
    path::PathBuf,
    process::{Command, Output},
};
use tempfile::TempDir;

pub struct Workspace(TempDir);

impl Workspace {
    pub fn with(name: &str, content: impl AsRef<[u8]>) -> Self {
        let workspace = Self(TempDir::new().unwrap());
        workspace.write(name, content);
        workspace
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn model(&self, name: &str) -> Model {
        Model::read(&self.path(name)).unwrap()
    }

    /// `arguments` are separated by spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pmesh"));
        command
            .current_dir(self.0.path())
            .args(arguments.split(' ').filter(|word| !word.is_empty()));
        command
    }

    /// Runs a command that must succeed, and returns its standard output and standard error.
    pub fn run(&self, arguments: &str) -> (String, String) {
        let Output {
            status,
            stdout,
            stderr,
        } = self.command(arguments).output().unwrap();
        let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(status.success(), "pmesh {arguments}: {stderr}");
        (stdout, stderr)
    }

    /// Runs a command with `--json`, which must print one line.
    pub fn json(&self, arguments: &str) -> Value {
        let (stdout, _) = self.run(&format!("{arguments} --json"));
        assert_eq!(stdout.lines().count(), 1, "{stdout}");
        serde_json::from_str(&stdout).unwrap()
    }

    /// Runs a command that must exit with `code`, print one line and leave no file. Returns the line.
    pub fn failure(&self, arguments: &str, code: i32) -> String {
        let files = || fs::read_dir(self.0.path()).unwrap().count();
        let before = files();
        let output = self.command(arguments).output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert_eq!(
            output.status.code(),
            Some(code),
            "pmesh {arguments}: {message}"
        );
        assert_eq!(message.lines().count(), 1, "{message}");
        assert!(output.stdout.is_empty());
        assert_eq!(files(), before);
        message
    }
}

/// A number in a JSON report.
pub fn number(report: &Value, key: &str) -> f64 {
    report[key]
        .as_f64()
        .unwrap_or_else(|| panic!("no {key} in {report}"))
}
