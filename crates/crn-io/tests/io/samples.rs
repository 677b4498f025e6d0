//! Small models and files that the tests share.

use std::io::{Cursor, Write};

use crn_io::{Table, TableReader, write_records};
use crn_model::{Error, Model, ModelBuilder, Observe, Result};

/// One observation, `y`, and an input `light` that a column may replace.
pub(crate) fn builder() -> ModelBuilder {
    Model::builder().species("X", 2).input("light", &[(0.0, 1.0)]).observe("y", Observe::snapshot("X", "normal(1)"))
}

pub(crate) fn reader() -> TableReader {
    TableReader::new(&builder().build().unwrap())
}

/// The rows of a table of [`builder`]'s model as clean CSV, with spaces for line ends and no header.
pub(crate) fn rows(table: &Table) -> String {
    let mut bytes = Vec::new();
    write_records(&mut bytes, &builder().build().unwrap(), &table.records).unwrap();
    String::from_utf8(bytes).unwrap().lines().skip(1).collect::<Vec<_>>().join(" ")
}

#[track_caller]
pub(crate) fn read(reader: &TableReader, bytes: impl Into<Vec<u8>>) -> String {
    rows(&reader.read_bytes(bytes, "d.csv").unwrap())
}

/// Asserts a refusal whose report has each of `words`.
#[track_caller]
pub(crate) fn refused<T: std::fmt::Debug>(outcome: Result<T>, words: &[&str]) -> Error {
    let error = outcome.expect_err(&format!("expected a refusal with {words:?}"));
    let report = format!("{error}\n{}", error.render());
    assert!(words.iter().all(|word| report.contains(word)), "expected {words:?} in:\n{report}");
    error
}

pub(crate) fn utf16(text: &str, little_endian: bool) -> Vec<u8> {
    text.encode_utf16().flat_map(|unit| if little_endian { unit.to_le_bytes() } else { unit.to_be_bytes() }).collect()
}

pub(crate) fn zip(parts: &[(String, String)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in parts {
        archive.start_file(name.as_str(), zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// The parts of a workbook, from sheets with `|` between fields. `@1.5` is a date, and `=f` an uncalculated formula.
pub(crate) fn workbook_parts(sheets: &[(&str, &str)]) -> Vec<(String, String)> {
    const OFFICE: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let (mut parts, mut listed, mut links) = (Vec::new(), String::new(), String::new());
    for (index, (name, text)) in sheets.iter().enumerate() {
        let mut data = String::new();
        for (row, line) in (1..).zip(text.lines()) {
            data += &format!("<row r=\"{row}\">");
            for (column, field) in ('A'..).zip(line.split('|')).filter(|(_, field)| !field.is_empty()) {
                let rest = match field.split_at(1) {
                    ("@", serial) => format!(" s=\"1\"><v>{serial}</v>"),
                    ("=", formula) => format!("><f>{formula}</f>"),
                    ("#", _) => format!(" t=\"e\"><v>{field}</v>"),
                    _ if field.parse::<f64>().is_ok() => format!("><v>{field}</v>"),
                    _ => format!(" t=\"inlineStr\"><is><t>{field}</t></is>"),
                };
                data += &format!("<c r=\"{column}{row}\"{rest}</c>");
            }
            data += "</row>";
        }
        parts.push((
            format!("xl/worksheets/{index}.xml"),
            format!("<worksheet><sheetData>{data}</sheetData></worksheet>"),
        ));
        listed += &format!(r#"<sheet name="{name}" sheetId="{index}" r:id="s{index}"/>"#);
        links += &format!(r#"<Relationship Id="s{index}" Type="{OFFICE}/worksheet" Target="worksheets/{index}.xml"/>"#);
    }
    let root = format!(r#"<Relationship Id="w" Type="{OFFICE}/officeDocument" Target="xl/workbook.xml"/>"#);
    let styles = r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>"#;
    parts.extend([
        ("_rels/.rels".into(), format!("<Relationships>{root}</Relationships>")),
        ("xl/workbook.xml".into(), format!(r#"<workbook xmlns:r="{OFFICE}"><sheets>{listed}</sheets></workbook>"#)),
        ("xl/_rels/workbook.xml.rels".into(), format!("<Relationships>{links}</Relationships>")),
        ("xl/styles.xml".into(), styles.into()),
    ]);
    parts
}

pub(crate) fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    zip(&workbook_parts(sheets))
}

/// A `<math>` element from prefix notation, such as `(times k (minus A 1))`. `(@f x)` calls a function definition,
/// and a word in angle brackets is copied, with spaces for `~`.
pub(crate) fn math(prefix: &str) -> String {
    let spaced = prefix.replace('(', " ( ").replace(')', " ) ");
    let (mut words, mut open, mut text) = (spaced.split_whitespace(), Vec::new(), String::new());
    let symbol = |name: &str| format!("<csymbol definitionURL=\"http://www.sbml.org/sbml/symbols/{name}\">s</csymbol>");
    while let Some(word) = words.next() {
        text += &match word {
            "(" => {
                let operator = words.next().unwrap();
                let wraps =
                    ["lambda", "bvar", "piecewise", "piece", "otherwise", "degree", "logbase"].contains(&operator);
                open.push(if wraps { operator } else { "apply" });
                match operator.strip_prefix('@') {
                    Some(function) => format!("<apply><ci>{function}</ci>"),
                    None if wraps => format!("<{operator}>"),
                    None if operator == "delay" => format!("<apply>{}", symbol(operator)),
                    None => format!("<apply><{operator}/>"),
                }
            }
            ")" => format!("</{}>", open.pop().unwrap()),
            "time" => symbol(word),
            _ if word.starts_with('<') => word.replace('~', " "),
            _ if word.parse::<f64>().is_ok() => format!("<cn> {word} </cn>"),
            _ => format!("<ci> {word} </ci>"),
        };
    }
    format!("<math xmlns=\"http://www.w3.org/1998/Math/MathML\">{text}</math>")
}

/// A reaction from an equation such as `A A <-> B`.
pub(crate) fn reaction(id: &str, equation: &str, law: &str) -> String {
    let (left, right) = equation.split_once("->").unwrap();
    let side = |side: &str| {
        side.split_whitespace().map(|id| format!("<speciesReference species=\"{id}\"/>")).collect::<String>()
    };
    let (reactants, products, reversible) = (side(left.trim_end_matches('<')), side(right), left.ends_with('<'));
    format!(
        "<listOfReactions><reaction id=\"{id}\" reversible=\"{reversible}\">\
         <listOfReactants>{reactants}</listOfReactants>\n\
         <listOfProducts>{products}</listOfProducts>\n<kineticLaw>{}</kineticLaw></reaction></listOfReactions>\n",
        math(law)
    )
}

/// SBML with the counts `A` = 10 and `B` = 4, the parameters `k` = 2 and `r` = 3, and a compartment `c` of size 5.
pub(crate) fn sbml(more: &str) -> String {
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1"><model id="m">
<listOfCompartments><compartment id="c" size="5"/></listOfCompartments>
<listOfSpecies><species id="A" compartment="c" initialAmount="10" hasOnlySubstanceUnits="true"/>
<species id="B" compartment="c" initialAmount="4" hasOnlySubstanceUnits="true"/></listOfSpecies>
<listOfParameters><parameter id="k" value="2"/><parameter id="r" value="3"/></listOfParameters>
{more}</model></sbml>"#
    )
}

/// A model with every part that a model file can have.
pub(crate) const FULL_MODEL: &str = r#"
name = "Light & <shade>"
description = "Two lines,\n  \"quoted\" ]]>"
start = -5
[species]
G_on = "bernoulli(0.4)"
G_off = "1 - G_on"
mRNA = "poisson(λ)"
P = "3 * λ"
D = 2
[parameters]
"λ" = 4
k_on = 1e-7
compartment = 0.15
[definitions]
spread = "sqrt(4 + signal)"
brightness = "73 * mRNA + hill"
hill = "P^2 / (9 + P^2)"
[inputs]
light = { times = [0, 30, 40], values = [1, 0, 0.5] }
early = { times = [-5, -1], values = [2, 3] }
background = {}
[reactions]
switch = { equation = "G_off <-> G_on", rate = ["k_on * light", "compartment"] }
"make mRNA" = { equation = "G_on -> G_on + mRNA", rate = "λ * early" }
P = { equation = "-> P", propensity = "mRNA * (1 - hill) + exp(-D) + min(P, 2, D) + abs(log(λ) - 2)" }
pair = { equation = "3 P <-> D", rate = ["λ / 2", 1] }
drain = { equation = "2 mRNA + D ->", propensity = "2^-λ" }
[observations]
spot = { kind = "snapshot", signal = "brightness", noise = "normal(spread)" }
glow = { kind = "window", signal = "P", offset = "background", noise = "poisson" }
cases = { kind = "count", reactions = ["switch.reverse", "make mRNA"], width = 2, noise = "none" }
[priors]
"λ" = "lognormal(0, 3)"
"#;

/// A model with time, bursts, stages, interventions, limits, outputs, and parameters that differ between cells.
pub(crate) const LANGUAGE: &str = r#"
[species]
S = "round(pop * 0.9)"
E = "negbinomial(3, 2)"
I = "geometric(2)"
P = 4
[parameters]
beta = { value = { wt = 0.5, "mut 1" = 0.1 }, by = "strain" }
sigma = 0.3
gain = { value = 40, spread = "gain_sd" }
gain_sd = 0.3
b = { value = 5, by = "cell" }
t_lock = 12
[definitions]
season = "1 + 0.2 * cos(2 * pi * t) * if(t < t_lock && t > 1, 1, 0.3) + tanh(sin(t))"
[inputs]
light = { times = [0, 12], values = [1, 0], period = 24 }
pop = { interpolate = "linear" }
ramp = { times = [1, 3], values = [1, 2], interpolate = "linear" }
tide = { times = [1, 3], values = [1, 2], interpolate = "linear", period = 6 }
dose = { times = [0, 5], values = [0, 1] }
[reactions]
infect = { equation = "S + I -> E + I", rate = "beta * season * light", noise = "gamma(sigma)" }
swap = { equation = "E <-> P", rate = [1, 2] }
incubate = { equation = "E -> I", rate = "sigma", stages = 3 }
burst = { equation = "-> n P", rate = "ramp + tide + dose", draw = { n = "geometric(b)" } }
odd = { equation = "P ->", propensity = "(mod(t, 7) >= 5 || P == 2) * floor(P / 2) + ceil(I / 3) + round(-E / 2)^2 + (S != 1)" }
[interventions]
doses = { at = [10, "t_lock"], set = { P = "P + 50" } }
division = { at = 30, every = 30, set = { P = "binomial(P, 0.5)" } }
campaign = { at = 5, draw = { n = "binomial(S, 0.3)" }, set = { S = "S - n", I = "I + n" } }
harvest = { when = "P > 30", set = { P = 0 } }
[observations]
spot = { kind = "snapshot", signal = "gain * P", noise = "normal(100)", below = 250, above = 4095, dropout = 0.1 }
cases = { kind = "count", reactions = ["incubate"], signal = "0.4 * firings", noise = "normal(3)", resolution = 1 }
[outputs]
R0 = "beta / sigma"
prevalence = "(E + I) / pop"
[priors]
beta = "lognormal(0, 3)"
"#;
