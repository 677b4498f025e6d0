//! The networks of `models/`, as rebop's macro compiles them. Each function makes one run and gives the last species.

use std::hint::black_box;

use rebop::define_system;

define_system! {
    beta gamma;
    Sir { S, I, R }
    infect: S + I => 2 I @ beta
    recover: I => R @ gamma
}

define_system! {
    birth predation death;
    LotkaVolterra { Prey, Predator }
    breed: Prey => 2 Prey @ birth
    hunt: Prey + Predator => 2 Predator @ predation
    die: Predator => @ death
}

define_system! {
    k_tx k_tl k_dimer k_mrna k_protein;
    Dimerisation { Gene, Mrna, Protein, Dimer }
    transcribe: Gene => Gene + Mrna @ k_tx
    translate: Mrna => Mrna + Protein @ k_tl
    dimerise: 2 Protein => Dimer @ k_dimer
    mrna_decay: Mrna => @ k_mrna
    protein_decay: Protein => @ k_protein
}

define_system! {
    ;
    Vilar { Da, Dr, Dpa, Dpr, Ma, Mr, A, R, C }
    activate_a: Da + A => Dpa @ 1.0
    deactivate_a: Dpa => Da + A @ 50.0
    activate_r: Dr + A => Dpr @ 1.0
    deactivate_r: Dpr => Dr + A @ 100.0
    basal_a: Da => Da + Ma @ 50.0
    basal_r: Dr => Dr + Mr @ 0.01
    active_a: Dpa => Dpa + Ma @ 500.0
    active_r: Dpr => Dpr + Mr @ 50.0
    translate_a: Ma => Ma + A @ 50.0
    translate_r: Mr => Mr + R @ 5.0
    sequester: A + R => C @ 2.0
    release: C => R @ 1.0
    decay_ma: Ma => @ 10.0
    decay_mr: Mr => @ 0.5
    decay_a: A => @ 1.0
    decay_r: R => @ 0.2
}

macro_rules! run {
    ($system:expr, $seed:ident, $until:ident, { $($species:ident = $count:expr),* }, $last:ident) => {{
        let mut system = $system;
        system.seed($seed);
        $(system.$species = $count;)*
        system.advance_until($until);
        black_box(system).$last as f64
    }};
}

pub(crate) fn sir(seed: u64, until: f64) -> f64 {
    run!(Sir::with_parameters(1e-5, 0.01), seed, until, { S = 9990, I = 10 }, R)
}

pub(crate) fn lotka_volterra(seed: u64, until: f64) -> f64 {
    run!(LotkaVolterra::with_parameters(0.5, 0.0025, 0.3), seed, until, { Prey = 100, Predator = 100 }, Predator)
}

pub(crate) fn dimerisation(seed: u64, until: f64) -> f64 {
    // rebop's law for a pair is k x (x - 1), with no factor of a half.
    run!(Dimerisation::with_parameters(25.0, 1000.0, 0.001, 0.1, 1.0), seed, until, { Gene = 1 }, Dimer)
}

pub(crate) fn vilar(seed: u64, until: f64) -> f64 {
    run!(Vilar::with_parameters(), seed, until, { Da = 1, Dr = 1 }, C)
}
