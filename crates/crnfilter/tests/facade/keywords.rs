//! Python's type annotations for the options, which are written from their definitions.

use crnfilter::arguments::{Arguments, Kind, Spec, TableOptions};
use crnfilter::{Options, fit::FitOptions};

fn fields(specs: &[Spec]) -> String {
    let field = |spec: &Spec| {
        let annotation = match spec.kind {
            Kind::Flag | Kind::Negatable => "bool | None".into(),
            Kind::Choice(names) => format!("Literal{:?} | None", names()),
            Kind::Text => "object".into(),
            Kind::Texts | Kind::Names => "str | float | Iterable[str | float] | None".into(),
            Kind::Pairs => "Mapping[str, object] | None".into(),
            _ => "float | None".into(),
        };
        format!("    {}: {annotation}\n", spec.name)
    };
    specs.iter().filter(|spec| spec.commands != 0 && spec.placeholder != "METHOD").map(field).collect()
}

#[test]
fn the_annotations_of_the_python_package_are_up_to_date() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../crn-python/python/crnfilter/_keywords.py");
    // An archive of this crate has no sibling.
    let Ok(stored) = std::fs::read_to_string(path) else { return };
    let mut classes: Vec<String> = stored.replace('\r', "").split("\n\n\n").map(Into::into).collect();
    for (class, specs) in classes[1..].iter_mut().zip([Options::SPECS, TableOptions::SPECS, FitOptions::SPECS]) {
        let (head, _) = class.split_once("# generated\n").unwrap();
        *class = format!("{head}# generated\n{}", fields(specs).trim_end());
    }
    if classes.join("\n\n\n") != stored.replace('\r', "") {
        std::fs::write(path, classes.join("\n\n\n")).unwrap();
        panic!("{path} was out of date, and has been written again; commit it");
    }
}
