//! The scalar level as a release build has it, with no fused multiply-add.

use std::process::Command;

/// A build with debug assertions emulates that instruction unless the whole process is at the scalar level.
#[test]
#[cfg_attr(not(target_arch = "x86_64"), ignore = "an emulated program cannot start another")]
fn distributions_are_right_without_fused_multiply_add() {
    let mut tests = Command::new(std::env::current_exe().unwrap());
    let output = tests.env("CRN_SIMD", "scalar").args(["exact_distributions::", "leaps::"]).output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && !printed.contains("running 0 tests"), "{printed}");
}
