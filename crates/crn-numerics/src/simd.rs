//! The choice of SIMD instructions, made once at run time.

use std::sync::OnceLock;

pub use fearless_simd::Level;

/// The level that kernels dispatch on: the widest that this processor has.
///
/// The environment variable `CRN_SIMD` narrows it to one of the [`name`]s of [`available`]. Any other value is ignored.
pub fn level() -> Level {
    static LEVEL: OnceLock<Level> = OnceLock::new();
    *LEVEL.get_or_init(|| {
        let wanted = std::env::var("CRN_SIMD").unwrap_or_default();
        available().into_iter().find(|&level| name(level) == wanted).unwrap_or_else(Level::new)
    })
}

/// Every level that this processor can run, narrowest first. Tests hold the kernels equal across them.
pub fn available() -> Vec<Level> {
    let widest = Level::new();
    let mut levels = vec![Level::fallback()];
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    {
        levels.extend(widest.as_sse4_2().map(Level::Sse4_2));
        levels.extend(widest.as_avx2().map(Level::Avx2));
    }
    if levels.iter().all(|&level| name(level) != name(widest)) {
        levels.push(widest);
    }
    levels
}

/// The name of a level, as benchmarks print it and `CRN_SIMD` takes it.
pub fn name(level: Level) -> &'static str {
    match level {
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Level::Avx512(_) => "avx512",
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Level::Avx2(_) => "avx2",
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Level::Sse4_2(_) => "sse4.2",
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Level::Sse2(_) => "sse2",
        #[cfg(target_arch = "aarch64")]
        Level::Neon(_) => "neon",
        _ => "scalar",
    }
}
