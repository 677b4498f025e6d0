//! Says which columns are used, and which are not.

use crn_model::Model;
use crn_model::engine::nearest_name;

use super::layout::Layout;
use super::names;
use crate::message::{counted, listed, shown};

impl Layout {
    pub(super) fn describe(&self, model: &Model, notes: &mut Vec<String>, warnings: &mut Vec<String>) {
        let labels = |columns: &[usize]| listed(columns.iter().map(|&column| self.label(column)));
        let times: Vec<usize> = self.date.into_iter().chain([self.time]).collect();
        let mut used =
            vec![if self.timeless { "time 0 for every row".into() } else { format!("time from {}", labels(&times)) }];
        used.extend(self.fixed_cells.then(|| "a cell for each row".into()));
        used.extend((!self.cells.is_empty()).then(|| format!("cell from {}", labels(&self.cells))));
        used.extend(
            self.conditions.iter().map(|(name, column)| format!("condition {name} from {}", labels(&[*column]))),
        );
        let mut measured = model.observations().first().map_or("", |observation| observation.name()).to_owned();
        if let Some(observables) = &self.observables {
            measured = format!("what {} names", labels(&[observables.column]));
        }
        if self.wide {
            let columns: Vec<usize> = self.measured.iter().flatten().copied().collect();
            used.push(format!("{measured} from one column a cell: {}", labels(&columns)));
            let odd: Vec<usize> =
                columns.into_iter().filter(|&column| names::is_unlike_a_cell(&self.headers[column])).collect();
            if !odd.is_empty() {
                warnings.push(format!(
                    "{} taken for a cell; `--ignore` leaves a column out, and `--input` maps it",
                    labels(&odd)
                ));
            }
            let beside: Vec<usize> =
                self.unused.iter().copied().filter(|&column| !names::is_index_header(&self.headers[column])).collect();
            if let [Some(value)] = self.measured[..]
                && names::is_value_header(&self.headers[value])
                && self.observables.is_none()
                && !beside.is_empty()
            {
                let (value, beside) = (labels(&[value]), labels(&beside));
                warnings.push(format!("only {value} is read, and not {beside}; `--observe` picks the columns"));
            }
        } else if self.observables.is_some() {
            used.extend(self.measured[0].map(|column| format!("{measured} from {}", labels(&[column]))));
        } else {
            let pairs = model.observations().iter().zip(&self.measured);
            used.extend(pairs.filter_map(|(observation, column)| {
                Some(format!("{} from {}", observation.name(), labels(&[(*column)?])))
            }));
        }
        for (input, columns) in model.inputs().iter().zip(&self.inputs).filter(|(_, columns)| !columns.is_empty()) {
            let mean = if columns.len() > 1 {
                format!("the mean of {}: ", counted(columns.len(), "column"))
            } else {
                String::new()
            };
            let mut distinct: Vec<usize> = columns.to_vec();
            distinct.dedup_by_key(|column| self.label(*column));
            used.push(format!("input {} from {mean}{}", input.name(), labels(&distinct)));
        }
        notes.push(format!("columns used: {}", used.join("; ")));

        let mut left_out = [&self.unused[..], &self.ignored].concat();
        left_out.sort_unstable();
        if !left_out.is_empty() {
            notes.push(format!("columns left out: {}", labels(&left_out)));
        }
        if self.headers.iter().any(|header| header == "observableId") {
            notes.push(
                "of a PEtab problem only the measurements are read: noise, scaling and conditions are the model's"
                    .into(),
            );
        }
        for (input, _) in model.inputs().iter().zip(&self.inputs).filter(|(_, columns)| columns.is_empty()) {
            let name = input.name();
            if let Some(near) = nearest_name(name, self.headers.iter().map(String::as_str)).filter(|&near| near != name)
            {
                warnings.push(format!(
                    "the input `{name}` follows the model, not the column {}; `--input` maps it",
                    shown(near)
                ));
            }
        }
    }
}
