//! A model with its parameter values.

use std::path::PathBuf;

use crnfilter::Parameters;
use crnfilter::io::{LoadedModel, parse_model, read_model, to_sbml};
use pyo3::prelude::*;

use crate::error::{Outcome, usage};

#[pyclass(frozen, skip_from_py_object, module = "crnfilter._native")]
#[derive(Clone)]
pub(crate) struct Model {
    pub model: crnfilter::Model,
    pub parameters: Parameters,
}

impl Model {
    pub(crate) fn of(model: crnfilter::Model) -> Self {
        Self { parameters: model.parameters(), model }
    }

    fn loaded(loaded: LoadedModel) -> (Self, Vec<String>) {
        (Self::of(loaded.model), loaded.warnings)
    }

    /// The model with the values as its own.
    fn settled(&self) -> crnfilter::Result<crnfilter::Model> {
        if self.parameters == self.model.parameters() {
            return Ok(self.model.clone());
        }
        self.model.with_parameters(&self.parameters)
    }
}

#[pymethods]
impl Model {
    /// The inverse of `__getnewargs__`.
    #[new]
    fn new(toml: &str, values: Vec<f64>) -> Outcome<Self> {
        let mut restored = Self::of(crnfilter::Model::from_toml(toml)?);
        if values.len() != restored.parameters.len() {
            return Err(usage("the values belong to another model").into());
        }
        restored.parameters.copy_from_slice(&values);
        Ok(restored)
    }

    fn __getnewargs__(&self) -> (String, Vec<f64>) {
        (self.model.to_toml(), self.parameters.to_vec())
    }

    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf) -> Outcome<(Self, Vec<String>)> {
        Ok(Self::loaded(py.detach(|| read_model(path))?))
    }

    #[staticmethod]
    fn parse(py: Python<'_>, text: &str) -> Outcome<(Self, Vec<String>)> {
        Ok(Self::loaded(py.detach(|| parse_model(text, "<string>"))?))
    }

    fn assign(&self, values: Vec<(String, f64)>) -> Outcome<Self> {
        let current = self.parameters.names().iter().zip(self.parameters.iter());
        let all = current.chain(values.iter().map(|(name, value)| (name, value)));
        let (model, parameters) = crnfilter::assign(&self.model, all.map(|(name, &value)| (name.as_str(), value)))?;
        Ok(Self { model, parameters })
    }

    fn conditions(&self) -> Vec<&str> {
        self.model.conditions()
    }

    fn with_priors(&self, priors: Vec<(String, String)>) -> Outcome<Self> {
        let model =
            priors.iter().fold(self.model.to_builder(), |builder, (name, prior)| builder.prior(name, prior)).build()?;
        Ok(Self { model, parameters: self.parameters.clone() })
    }

    fn to_toml(&self) -> Outcome<String> {
        Ok(self.settled()?.to_toml())
    }

    fn to_sbml(&self) -> Outcome<String> {
        Ok(to_sbml(&self.settled()?)?)
    }

    fn name(&self) -> Option<&str> {
        self.model.name()
    }

    fn description(&self) -> Option<&str> {
        self.model.description()
    }

    fn species(&self) -> Vec<String> {
        self.model.species().to_vec()
    }

    fn outputs(&self) -> Vec<(&str, String)> {
        self.model.outputs().iter().map(|output| (output.name(), self.model.format(output.expression()))).collect()
    }

    /// The species that a plot leaves out by default.
    fn redundant(&self) -> Vec<&str> {
        crnfilter::report::redundant_species(&self.model)
            .into_iter()
            .map(|i| self.model.species()[i].as_str())
            .collect()
    }

    /// The names of the marginals of an estimate. Those of parameters with priors count only if a filter carries them.
    fn reported(&self) -> Vec<&str> {
        let model = &self.model;
        let outputs = model.outputs().iter().filter(|output| !output.is_constant()).map(|output| output.name());
        let spreads =
            model.variations().iter().filter(|variation| variation.spread.is_some()).map(|varied| &varied.name);
        let carried = model.priors().iter().map(|prior| &self.parameters.names()[prior.0]);
        model
            .species()
            .iter()
            .map(String::as_str)
            .chain(outputs)
            .chain(spreads.chain(carried).map(String::as_str))
            .collect()
    }

    fn parameters(&self) -> Vec<(String, f64)> {
        self.parameters.names().iter().cloned().zip(self.parameters.iter().copied()).collect()
    }

    fn priors(&self) -> Vec<(String, String)> {
        let names = self.parameters.names();
        self.model.priors().iter().map(|(index, prior)| (names[*index].clone(), prior.to_string())).collect()
    }

    fn observations(&self) -> Vec<(&str, &str)> {
        self.model.observations().iter().map(|observation| (observation.name(), observation.kind().name())).collect()
    }

    fn reactions(&self) -> Vec<&str> {
        self.model.reactions().iter().map(|reaction| reaction.name()).collect()
    }

    fn inputs(&self) -> Vec<&str> {
        self.model.inputs().iter().map(|input| input.name()).collect()
    }
}
