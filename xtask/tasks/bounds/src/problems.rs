//! The models and data on which the bounds are tried.

use anyhow::{Context, Result};
use crn_model::engine::stream_seed;
use crn_model::{Model, ModelBuilder, Observe, Record};
use ssa::{Experiment, Simulator};

/// A model with a record.
pub(crate) struct Problem {
    pub name: String,
    pub model: Model,
    pub record: Record,
    /// How far to solve the master equation of the same network, if a box can hold all its species.
    pub unobserved_until: Option<f64>,
}

impl Problem {
    /// Keeps the longest record of the experiment.
    fn simulated(name: &str, builder: ModelBuilder, experiment: Experiment, until: Option<f64>) -> Result<Self> {
        let model = builder.build()?;
        let experiment = experiment.seed(stream_seed(0, name, 0));
        let cells = Simulator::new(&model)?.simulate(&model.parameters(), &experiment)?;
        let record =
            cells.into_iter().map(|cell| cell.record).max_by_key(Record::len).context("no cell was simulated")?;
        Ok(Self { name: name.into(), model, record, unobserved_until: until })
    }

    fn table(&self) -> String {
        let names = self.model.observations().iter().map(|observation| observation.name());
        let mut text = format!("time,{}\n", Vec::from_iter(names).join(","));
        for row in self.record.rows() {
            let values =
                row.values().iter().map(|value| if value.is_nan() { String::new() } else { value.to_string() });
            text += &format!("{},{}\n", row.time(), Vec::from_iter(values).join(","));
        }
        text
    }

    /// Changes when the model or the data do, by more than rounding.
    pub(crate) fn digest(&self) -> String {
        let times = self.record.times().iter().map(|time| format!("{time:.3}"));
        let values = (0..self.record.len()).map(|row| format!("{:.3?}", self.record.values(row)));
        let text: String = times.chain(values).chain([self.model.to_toml()]).collect();
        format!("{:06x}", stream_seed(0, &text, 0) >> 40)
    }

    /// Writes files that `crn filter` reads.
    pub(crate) fn save(&self) -> Result<()> {
        let folder = xtask::target_dir().join("bounds").join(&self.name);
        std::fs::create_dir_all(&folder)?;
        std::fs::write(folder.join("model.toml"), self.model.to_toml())?;
        Ok(std::fs::write(folder.join("data.csv"), self.table())?)
    }

    /// Filters the same record under other parameter values, so that the data lie in the tails.
    fn misfit(self, name: &str, values: &[(&str, f64)]) -> Result<Self> {
        let parameters =
            values.iter().try_fold(self.model.parameters(), |all, &(name, value)| all.with(name, value))?;
        Ok(Self { name: name.into(), model: self.model.with_parameters(&parameters)?, ..self })
    }
}

/// The networks of D'Ambrosio et al. and of Huang et al., and one whose mild rows together pull it far into its tail.
pub(crate) fn published() -> Result<Vec<Problem>> {
    let case = |name: &str| -> Result<ModelBuilder> {
        Ok(Model::from_file(xtask::root().join(format!("xtask/models/{name}.toml")))?.to_builder())
    };
    let saturating = |most: f64, half: f64| {
        let builder =
            Model::builder().species("mRNA", 5).species("Protein", 0).reversible("turnover", "<-> mRNA", 4, 1);
        let law = format!("{most} * mRNA / ({half} + mRNA)");
        builder.reaction_with_propensity("translate", "-> Protein", law).observe("Protein", Observe::events())
    };
    let toggle = |[first, second, beta, gamma]: [f64; 4]| {
        Model::builder()
            .species("S1", 0)
            .species("S2", 0)
            .reversible_with_propensities("one", "<-> S1", format!("{first} / (1 + S2^{beta})"), "S1")
            .reversible_with_propensities("two", "<-> S2", format!("{second} / (1 + S1^{gamma})"), "S2")
            .observe("S2", Observe::events())
    };
    let mrna_observed = case("mrna-from-protein")?.without_observations().observe("mRNA", Observe::events());
    let yeast = || Problem::simulated("yeast", case("yeast")?, Experiment::until(16.0).every(2.0), Some(2.0));
    let (until, simulated) = (Experiment::until, Problem::simulated);
    Ok(vec![
        simulated("feedback", case("feedback-published")?, until(1.0).cells(4), None)?,
        simulated("protein-from-mrna", mrna_observed, until(0.5), None)?,
        simulated("mrna-from-protein", case("mrna-from-protein")?, until(0.5), Some(0.05))?,
        simulated("saturating-low", saturating(25.0, 10.0), until(5.0), Some(1.0))?,
        simulated("saturating-high", saturating(40.0, 20.0), until(5.0), Some(1.0))?,
        simulated("toggle-mild", toggle([18.0, 15.0, 1.5, 0.01]), until(5.0), Some(2.0))?,
        simulated("toggle-strong", toggle([16.0, 14.0, 1.0, 1.0]), until(5.0), Some(2.0))?,
        simulated("gene-switch", case("gene-switch")?, until(5.0), Some(0.5))?,
        simulated("two-state", case("two-state")?, until(30.0).every(10.0), Some(20.0))?,
        yeast()?,
        yeast()?.misfit("yeast-misfit", &[("k_tx", 23.0), ("k_release", 0.5), ("cv", 0.1)])?,
        creeping()?,
    ])
}

fn creeping() -> Result<Problem> {
    let builder = Model::builder().species("X", "poisson(10)").reversible("flow", "<-> X", 1, 0.1);
    let model = builder.observe("y", Observe::snapshot("X", "normal(20)")).build()?;
    let times: Vec<f64> = (1..=60).map(|row| f64::from(row) / 10.0).collect();
    let record = Record::from_columns(&model, "1", &times, &[("y", &[60.0; 60])])?;
    Ok(Problem { name: "creeping".into(), model, record, unobserved_until: Some(6.0) })
}

/// Choices that depend on nothing but the number of the network.
pub(crate) struct Choices {
    network: u64,
    draws: u64,
}

impl Choices {
    pub(crate) fn new(network: u64) -> Self {
        Self { network, draws: 0 }
    }

    pub(crate) fn below(&mut self, sides: usize) -> usize {
        self.draws += 1;
        (stream_seed(self.network, "network", self.draws) % sides as u64) as usize
    }

    pub(crate) fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.below(options.len())]
    }

    /// One of five values from half of `typical` to twice it.
    fn rate(&mut self, typical: f64) -> f64 {
        typical * [0.5, 0.75, 1.0, 1.5, 2.0][self.below(5)]
    }
}

/// A network of `A`, which decays, and a partner: a second such species, or a gene. Each kind of data is as likely.
pub(crate) fn random(index: u64) -> Result<Problem> {
    let mut random = Choices::new(index);
    let (gene, kind) = (random.below(3) == 0, index % 6);
    let mut builder = Model::builder().parameter("drive", random.rate(2.0));
    builder = builder.species("A", random.pick(&["0", "3", "poisson(2)", "binomial(6, 0.4)"]));
    builder = builder.input("u", &[(0.0, 1.0), (0.7, random.rate(1.0))][..=random.below(2)]);
    let source = random.pick(&["1", "1 / (1 + B)", "0.2 + B^2 / (2 + B^2)", "exp(-0.3 * A)", "min(1 + B, 2) / 2"]);
    let burst = random.pick(&["-> A", "-> A", "-> A", "-> 2 A"]);
    builder = builder.reaction_with_propensity("make", burst, format!("drive * u * ({source})"));
    builder = builder.reaction("lose", "A ->", random.rate(1.5));
    if gene {
        builder = builder.species("B", random.pick(&["0", "1", "bernoulli(0.3)"])).species("Off", "1 - B");
        let switch = random.pick(&["Off <-> B", "Off + A <-> B", "B + A <-> Off"]);
        builder = builder.reversible("partner", switch, random.rate(1.0), random.rate(1.0));
    } else {
        builder = builder.species("B", random.pick(&["0", "2", "poisson(1)", "binomial(A, 0.5)"]));
        let law = random.pick(&["2", "4 * A / (2 + A)", "3 / (1 + A^1.5)", "0.5 * A"]);
        builder = builder.reversible_with_propensities("partner", "<-> B", law, format!("{} * B", random.rate(1.5)));
        let (equation, typical) =
            [("A -> B", 0.5), ("A + B ->", 0.1), ("2 A -> B", 0.1), ("B -> A", 0.3)][random.below(4)];
        builder = builder.reaction("couple", equation, random.rate(typical));
    }

    let signal = random.pick(&["A", "A + 2 * B", "1 + 3 * B"]);
    let noises =
        ["normal(1)", "normal(0.5 + 0.2 * signal)", "laplace(1)", "student(3, 1)", "poisson", "negbinomial(3)"];
    let snapshot = Observe::snapshot(signal, random.pick(&[&noises[..], &["binomial(0.6)", "none"]].concat()));
    let watched = if gene { "B" } else { random.pick(&["A", "B"]) };
    let count = Observe::count(&[random.pick(&["make", "lose"])], random.pick(&["none", "binomial(0.7)", "poisson"]));
    let until = Experiment::until(4.0);
    let (builder, experiment) = match kind {
        0 => (builder.observe(watched, Observe::events()), until),
        1 => {
            let law = random.pick(&["8 * A / (2 + A)", "6 / (1 + A + B)", "1 + 5 * A * B / (1 + A * B)", "2 * A"]);
            let reporter =
                builder.species("Y", 0).reaction_with_propensity("report", random.pick(&["-> Y", "A -> Y"]), law);
            (reporter.observe("Y", Observe::events()), until)
        }
        2 => (builder.stationary(index % 30 == 2).observe("y", snapshot), until.every(0.25)),
        3 => (builder.observe(watched, Observe::events()).observe("y", snapshot), until.every(0.5)),
        4 => (builder.observe("y", Observe::stream(signal, "normal(0.7)")), until.every(0.25)),
        _ if gene => (builder.observe("n", count), Experiment::until(1.5).every(0.5)),
        _ => (builder.observe(watched, Observe::events()).observe("n", count.width(1.0)), until.every(0.5)),
    };
    let name = format!("random-{index}");
    let problem = Problem::simulated(&name, builder, experiment, (kind != 1).then_some(1.0))?;
    let drive = problem.model.parameters().value("drive")?;
    if random.below(4) == 0 { problem.misfit(&name, &[("drive", drive / 5.0)]) } else { Ok(problem) }
}
