//! The choice of SIMD instructions, made once at run time.

use std::any::TypeId;
use std::sync::OnceLock;

pub use fearless_simd::Level;
#[doc(hidden)]
pub use fearless_simd::Simd;
use fearless_simd::{Fallback, f64x8, prelude::*};

/// Runs `simd => expression` with the instructions of a [`Level`]. What it calls must be `#[inline(always)]`.
///
/// Unlike `fearless_simd::dispatch!` it has one copy for all levels below AVX2, the scalar level. That shortens the build
/// of each kernel by two fifths.
#[macro_export]
macro_rules! dispatch {
    (@with $token:expr, $simd:pat => $body:expr) => {{
        let token = $token;
        $crate::simd::Simd::vectorize(
            token,
            #[inline(always)]
            || {
                let $simd = token;
                $body
            },
        )
    }};
    ($level:expr, $simd:pat => $body:expr) => {
        match $level {
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            $crate::simd::Level::Avx512(token) => $crate::dispatch!(@with token, $simd => $body),
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            $crate::simd::Level::Avx2(token) => $crate::dispatch!(@with token, $simd => $body),
            #[cfg(target_arch = "aarch64")]
            $crate::simd::Level::Neon(token) => $crate::dispatch!(@with token, $simd => $body),
            _ => $crate::dispatch!(@with $crate::simd::scalar(), $simd => $body),
        }
    };
}

/// The instructions of the scalar level: SSE2 where every processor of the target has it, and else none.
#[cfg(target_feature = "sse2")]
type Scalar = fearless_simd::Sse2;
#[cfg(not(target_feature = "sse2"))]
type Scalar = Fallback;

#[doc(hidden)]
#[inline(always)]
pub fn scalar() -> Scalar {
    #[cfg(target_feature = "sse2")]
    return Level::baseline().as_sse2().expect("the target has SSE2");
    #[cfg(not(target_feature = "sse2"))]
    Fallback::new()
}

/// Whether `S` can be the scalar level. Testing this in a `const` block first keeps what is only for [`is_scalar`] from being
/// compiled for the wide levels.
pub const fn is_narrow<S: Simd>() -> bool {
    S::f64s::LEN <= 2
}

/// Whether `S` is the scalar level. Eight lanes of such code are so long that a kernel should then take only its
/// most general form, or it takes minutes to compile.
#[inline(always)]
pub fn is_scalar<S: Simd>() -> bool {
    TypeId::of::<S>() == TypeId::of::<Scalar>() || TypeId::of::<S>() == TypeId::of::<Fallback>()
}

/// a b + c, rounded once wherever there is an instruction for that.
///
/// Emulating it makes scalar code several times slower, so that rounds twice. With debug assertions it is emulated all
/// the same while a wider level is [`available`], so that tests can hold every level to the same bits.
#[inline(always)]
pub fn fused<S: Simd>(simd: S, a: f64x8<S>, b: impl SimdInto<f64x8<S>, S>, c: impl SimdInto<f64x8<S>, S>) -> f64x8<S> {
    #[inline(never)]
    fn emulated<S: Simd>(a: f64x8<S>, b: f64x8<S>, c: f64x8<S>) -> f64x8<S> {
        if name(level()) == "scalar" { a.mul_add(b, c) } else { a.mul_add_precise(b, c) }
    }
    let (b, c) = (b.simd_into(simd), c.simd_into(simd));
    if const { cfg!(debug_assertions) && is_narrow::<S>() } && is_scalar::<S>() {
        emulated(a, b, c)
    } else {
        a.mul_add(b, c)
    }
}

/// The level that kernels dispatch on: the widest that is [`available`].
pub fn level() -> Level {
    static LEVEL: OnceLock<Level> = OnceLock::new();
    *LEVEL.get_or_init(|| available().pop().expect("the scalar level is always available"))
}

/// Every level that this processor can run, narrowest first. Tests hold the kernels equal across them.
///
/// The list ends at the level whose [`name`] is in the environment variable `CRN_SIMD`. Any other value is ignored.
pub fn available() -> Vec<Level> {
    let widest = Level::new();
    let mut levels = vec![Level::fallback()];
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    levels.extend([widest.as_avx2().map(Level::Avx2), widest.as_avx512().map(Level::Avx512)].into_iter().flatten());
    #[cfg(target_arch = "aarch64")]
    levels.extend(widest.as_neon().map(Level::Neon));
    let wanted = std::env::var("CRN_SIMD").unwrap_or_default();
    if let Some(last) = levels.iter().position(|&level| name(level) == wanted) {
        levels.truncate(last + 1);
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
        #[cfg(target_arch = "aarch64")]
        Level::Neon(_) => "neon",
        _ => "scalar",
    }
}
