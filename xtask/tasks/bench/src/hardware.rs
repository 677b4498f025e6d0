//! A description of the machine.

use std::process::Command;

/// The processor, the number of cores, the system and the compiler.
pub(crate) fn describe() -> String {
    let processor = processor().unwrap_or_else(|| "an unknown processor".into());
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let compiler = xtask::output(Command::new("rustc").arg("--version")).unwrap_or_default();
    let compiler: Vec<&str> = compiler.split_whitespace().take(2).collect();
    format!("{processor}, {cores} cores, {} {}, {}", std::env::consts::OS, std::env::consts::ARCH, compiler.join(" "))
}

fn processor() -> Option<String> {
    if cfg!(target_os = "macos") {
        let brand = xtask::output(Command::new("sysctl").args(["-n", "machdep.cpu.brand_string"])).ok()?;
        return Some(brand.trim().into());
    }
    let info = std::fs::read_to_string("/proc/cpuinfo").ok()?;
    Some(info.lines().find(|line| line.starts_with("model name"))?.split_once(':')?.1.trim().into())
}
