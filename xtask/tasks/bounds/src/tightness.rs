//! The record of how tight each bound has been, kept in `tightness.csv`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::problems::Problem;
use crate::trials::{Claim, Findings};

/// How much looser than its record a bound may be, in decades.
const SLACK: f64 = 0.1;

/// For each problem, a digest of its data, and the level of each of [`Claim::FIXED`] that applies.
pub(crate) struct Tightness(BTreeMap<String, (String, Vec<Option<f64>>)>);

/// The mean of log₁₀ of a bound over all truncations and times. No bound counts as 2.
///
/// The floor keeps out what only rounding decides, which differs between machines.
fn level(findings: &Findings, claim: Claim) -> Option<f64> {
    let bounds = findings.comparisons.iter().filter(|comparison| comparison.claim == claim);
    let logs: Vec<f64> = bounds.map(|comparison| comparison.bound.unwrap_or(2.0).max(1e-13).log10()).collect();
    (!logs.is_empty()).then(|| logs.iter().sum::<f64>() / logs.len() as f64)
}

fn path() -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tightness.csv")
}

impl Tightness {
    pub(crate) fn of(problems: &[Problem], findings: &[Findings]) -> Self {
        let entry = |(problem, found): (&Problem, &Findings)| {
            (problem.name.clone(), (problem.digest(), Claim::FIXED.map(|claim| level(found, claim)).to_vec()))
        };
        Self(problems.iter().zip(findings).map(entry).collect())
    }

    pub(crate) fn read() -> Result<Self> {
        let text = std::fs::read_to_string(path()).with_context(|| format!("cannot read {}", path().display()))?;
        let entry = |line: &str| {
            let mut fields = line.split(',');
            let (name, digest) = (fields.next()?.to_owned(), fields.next()?.to_owned());
            let levels = fields.map(|field| if field.is_empty() { Some(None) } else { field.parse().ok().map(Some) });
            Some((
                name,
                (digest, levels.collect::<Option<Vec<_>>>().filter(|levels| levels.len() == Claim::FIXED.len())?),
            ))
        };
        let entries =
            text.lines().skip(1).map(|line| entry(line).with_context(|| format!("tightness.csv has `{line}`")));
        Ok(Self(entries.collect::<Result<_>>()?))
    }

    pub(crate) fn write(&self) -> Result<()> {
        let mut text = format!("problem,data,{}\n", Claim::FIXED.map(Claim::name).join(","));
        for (name, (digest, levels)) in &self.0 {
            let levels = levels.iter().map(|level| level.map(|level| format!("{level:.2}")).unwrap_or_default());
            text += &format!("{name},{digest},{}\n", Vec::from_iter(levels).join(","));
        }
        Ok(std::fs::write(path(), text)?)
    }

    /// The bounds of a problem that have become looser, or are no longer given.
    pub(crate) fn faults(&self, problem: &Problem, findings: &Findings) -> Vec<String> {
        let Some((_, levels)) = self.0.get(&problem.name).filter(|entry| entry.0 == problem.digest()) else {
            return vec![
                "no tightness is recorded for these data; if they changed on purpose, run with --record".into(),
            ];
        };
        let looser = |(claim, recorded): (Claim, &Option<f64>)| {
            let (recorded, now) = ((*recorded)?, level(findings, claim).unwrap_or(f64::INFINITY));
            (now > recorded + SLACK).then(|| {
                format!("{} has become looser: its mean log₁₀ is {now:.2}, and was {recorded:.2}", claim.name())
            })
        };
        Claim::FIXED.into_iter().zip(levels).filter_map(looser).collect()
    }
}
