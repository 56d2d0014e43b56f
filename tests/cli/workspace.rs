//! A scratch folder to run `pmesh` in.

use bevy_progressive_mesh::{formats::Model, mesh::Part};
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

    pub fn first_part(&self, name: &str) -> Part {
        self.model(name).scene.meshes.remove(0).parts.remove(0)
    }

    /// `arguments` are separated by spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pmesh"));
        command
            .current_dir(self.0.path())
            .args(arguments.split(' ').filter(|word| !word.is_empty()));
        command
    }

    /// The same, ended by the system if it takes 1 GiB of memory or a minute.
    pub fn capped_command(&self, arguments: &str) -> Command {
        let free = self.command(arguments);
        if !cfg!(target_os = "linux") {
            return free;
        }
        let mut command = Command::new("sh");
        command
            .args(["-c", r#"ulimit -v 1048576 && exec timeout 60 "$0" "$@""#])
            .arg(free.get_program())
            .args(free.get_args())
            // Each thread sets address space aside, whether it uses it or not.
            .envs([("RAYON_NUM_THREADS", "2"), ("MALLOC_ARENA_MAX", "1")])
            .current_dir(self.0.path());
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

    /// Runs a command that must exit with `code` under the caps, print one line and leave no file. Returns the line.
    pub fn failure(&self, arguments: &str, code: i32) -> String {
        let files = || fs::read_dir(self.0.path()).unwrap().count();
        let before = files();
        let output = self.capped_command(arguments).output().unwrap();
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

/// Bakes `content` as the file `name`, which must fail with a line that names it and `cause`.
#[track_caller]
pub fn assert_refused(name: &str, content: impl AsRef<[u8]>, cause: &str) {
    let message =
        Workspace::with(name, content).failure(&format!("bake {name} -o out.pmesh --json"), 1);
    assert!(
        message.contains(name) && message.contains(cause),
        "expected {cause:?} in: {message}"
    );
}

/// A number in a JSON report.
pub fn number(report: &Value, key: &str) -> f64 {
    report[key]
        .as_f64()
        .unwrap_or_else(|| panic!("no {key} in {report}"))
}
