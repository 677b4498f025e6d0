//! The papers' reaction networks. The experiments say what is observed of them.

use crn_model::{Model, ModelBuilder, Observe};

/// The network with every change of one species observed.
pub(crate) fn observed(network: ModelBuilder, species: &str) -> crn_model::Result<Model> {
    network.observe(species, Observe::events()).build()
}

pub(crate) fn feedback() -> ModelBuilder {
    (Model::builder().species("Z1", 0).species("Z2", 0).species("X1", 0))
        .reaction("make_z1", "-> Z1", 10.0)
        .reaction("make_z2", "-> Z2", 10.0)
        .reaction("annihilate", "Z1 + Z2 ->", 0.5)
        .reaction_with_propensity("make_x1", "-> X1", "Z1 / (0.04 + Z1 / 1000 + Z2)")
        .reaction("decay", "X1 ->", 0.5)
}

/// An mRNA with `start` copies, and a protein that it makes with the given propensity and that never decays.
pub(crate) fn translation(start: f64, propensity: &str, transcription: f64, decay: f64) -> ModelBuilder {
    (Model::builder().species("mRNA", start).species("Protein", 0))
        .reaction_with_propensity("translate", "mRNA -> mRNA + Protein", propensity)
        .reversible("turnover", "<-> mRNA", transcription, decay)
}

/// The linear example of Rathinam and Yu.
pub(crate) fn linear() -> ModelBuilder {
    (Model::builder().species("A", 0).species("S", 5).parameter("c2", 5.0))
        .reaction("catalyse", "S -> S + A", 1.0)
        .reversible("turnover", "<-> S", "c2", 1.0)
}

pub(crate) fn toggle([alpha1, alpha2, beta, gamma]: [f64; 4]) -> ModelBuilder {
    (Model::builder().species("S1", 0).species("S2", 0).parameter("alpha1", alpha1).parameter("alpha2", alpha2))
        .reaction_with_propensity("make_s1", "-> S1", format!("alpha1 / (1 + S2^{beta})").as_str())
        .reaction_with_propensity("make_s2", "-> S2", format!("alpha2 / (1 + S1^{gamma})").as_str())
        .reaction("decay_s1", "S1 ->", 1.0)
        .reaction("decay_s2", "S2 ->", 1.0)
}

/// The gene of D'Ambrosio et al. that its own protein represses.
pub(crate) fn gene_switch() -> ModelBuilder {
    (Model::builder().species("G_on", 1).species("G_off", 0).species("mRNA", 0).species("Protein", 0))
        .reversible("repress", "G_on + Protein <-> G_off", 1.0, 5.0)
        .reaction("transcribe", "G_on -> G_on + mRNA", 8.0)
        .reaction("mrna_decay", "mRNA ->", 2.0)
        .reaction("translate", "mRNA -> mRNA + Protein", 4.0)
        .reaction("protein_decay", "Protein ->", 1.0)
}

/// A two-state gene that starts off. The rates are on, off, transcription, translation, protein decay and mRNA decay.
pub(crate) fn gene_expression([c1, c2, c3, c4, c5, c6]: [f64; 6]) -> ModelBuilder {
    (Model::builder().species("G_on", 0).species("G_off", 1).species("mRNA", 0).species("Protein", 0))
        .reversible("switch", "G_off <-> G_on", c1, c2)
        .reaction("transcribe", "G_on -> G_on + mRNA", c3)
        .reaction("translate", "mRNA -> mRNA + Protein", c4)
        .reaction("protein_decay", "Protein ->", c5)
        .reaction("mrna_decay", "mRNA ->", c6)
}

/// The gene of Huang et al. that its own protein activates.
pub(crate) fn autoregulation() -> ModelBuilder {
    let activation = "G_off + Protein -> G_on + Protein";
    gene_expression([0.002, 0.08, 1.1, 0.16, 0.03, 0.03]).reaction("activate", activation, 0.001)
}

pub(crate) fn birth_death(birth: f64) -> ModelBuilder {
    Model::builder().species("X", 0).reversible("turnover", "<-> X", birth, 0.1)
}

/// The genetic circuit of Rathinam and Yu.
pub(crate) fn circuit() -> ModelBuilder {
    (Model::builder().species("D", 3).species("D_bound", 0).species("A", 15).parameter("c1", 0.3).parameter("c2", 3.0))
        .reversible("bind", "D + A <-> D_bound", "c1", "c2")
        .reaction("express_free", "D -> D + A", 0.5)
        .reaction("express_bound", "D_bound -> D_bound + A", 0.2)
        .reaction("decay", "A ->", 0.06)
}

/// An epidemic among 525 people, with this initial value for the exposed.
pub(crate) fn seir(exposed: &str) -> ModelBuilder {
    (Model::builder().species("E", exposed).species("S", "520 - E").species("I", 5).species("R", 0))
        .parameter("kappa", 0.2)
        .reaction("expose", "S + I -> E + I", 0.05 / 525.0)
        .reaction("fall_ill", "E -> I", "kappa")
        .reaction("recover", "I -> R", 0.05)
}

pub(crate) fn lotka_volterra() -> ModelBuilder {
    let rates = [("theta1", 0.5), ("theta2", 0.0025), ("theta3", 0.3)];
    let network = (Model::builder().species("Prey", 10).species("Predator", 100))
        .reaction("breed", "Prey -> 2 Prey", "theta1")
        .reaction("eat", "Prey + Predator -> 2 Predator", "theta2")
        .reaction("die", "Predator ->", "theta3");
    rates.into_iter().fold(network, |network, (name, value)| network.parameter(name, value).prior(name, "gamma(2, 10)"))
}

pub(crate) fn translation_inhibition() -> ModelBuilder {
    let values = [("c_p", 200.0), ("d_p", 0.97), ("s", 0.1), ("k", 0.03), ("m0", 400.0)];
    let network = Model::builder().species("P", "m0").reversible("turnover", "<-> P", "c_p", "d_p");
    let declare =
        |network: ModelBuilder, (name, value)| network.parameter(name, value).prior(name, "exponential(1e-4)");
    values.into_iter().fold(network, declare)
}
