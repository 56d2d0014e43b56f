//! Runs tests again in a process of their own, for what holds for a whole process.

use std::process::Command;

/// Runs exactly these tests with one more environment variable, and fails unless each of them passes.
pub fn run_with(variable: (&str, &str), tests: &[&str]) {
    let output = Command::new(std::env::current_exe().unwrap())
        .arg("--exact")
        .args(tests)
        .env(variable.0, variable.1)
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(
        report.contains(&format!("ok. {} passed", tests.len())),
        "{report}{}",
        String::from_utf8_lossy(&output.stderr)
    );
}

/// Whether `test` has the process to itself. If not, this runs it in another.
pub fn is_alone(test: &str) -> bool {
    const VARIABLE: &str = "TEST_IS_ALONE";
    let is_alone = std::env::var_os(VARIABLE).is_some();
    if !is_alone {
        run_with((VARIABLE, "1"), &[test]);
    }
    is_alone
}
