//! Tables of inputs.

use crn_io::{TableReader, TimeUnit};
use crn_model::Model;

use crate::samples::{builder, refused};

fn model() -> Model {
    builder().input("dose", &[]).build().unwrap()
}

#[test]
fn a_table_without_cells_holds_for_all() {
    let reader = TableReader::new(&model()).time_column("frame").input("dose", "Dex").time_unit(TimeUnit::Hours);
    let inputs = reader.read_inputs_bytes("Time (min);Dex;note\n90;0,5\n0;2\n120;\n", "i").unwrap();
    let schedule = [(0.0, 2.0), (1.5, 0.5)];
    let shared = inputs.model(&model(), None).unwrap();
    assert_eq!((shared.inputs()[1].changes(), shared.inputs()[0].changes()), (&schedule[..], &[(0.0, 1.0)][..]));
    let records = reader.input_table(inputs).read_bytes("cell,frame,y\na,1,5\nb,2,6\n", "d").unwrap().records;
    assert!(records.iter().all(|record| record.len() == 1 && record.input_table(1) == Some(&schedule[..])));
}

#[test]
fn each_cell_may_have_its_own() {
    let reader = TableReader::new(&model());
    let inputs = reader.read_inputs_bytes("cell,time,dose,light\na,0,1,\nb,0,2,\nb,3,4,0\nc,0,,1\n", "i").unwrap();
    assert_eq!(inputs.model(&model(), Some("b")).unwrap().inputs()[0].changes(), [(3.0, 0.0)]);
    refused(inputs.model(&model(), None), &["several cells"]);
    let reader = reader.input_table(inputs);
    let records = reader.read_bytes("time,b,a\n1,5,6\n", "d").unwrap().records;
    assert_eq!(records[0].input_table(1).unwrap(), [(0.0, 2.0), (3.0, 4.0)]);
    assert_eq!((records[1].input_table(1).unwrap(), records[1].input_table(0)), (&[(0.0, 1.0)][..], None));
    refused(reader.read_bytes("cell,time,y\nz,1,5\n", "d"), &["no rows for the cell `z`"]);
    refused(reader.read_bytes("cell,time,y\nc,1,5\n", "d"), &["no values of `dose`"]);
    refused(reader.read_bytes("cell,time,y,dose\na,1,5,1\n", "d"), &["both", "--ignore 'dose'"]);
}

#[test]
fn dates_need_the_origin_of_the_data() {
    let (reader, text) = (TableReader::new(&model()).time_unit(TimeUnit::Days), "date,dose\n2024-03-01,1\n");
    refused(reader.read_inputs_bytes(text, "i"), &["--time-origin"]);
    let inputs = reader.clone().time_origin("2024-02-28").read_inputs_bytes(text, "i").unwrap();
    assert_eq!(inputs.model(&model(), None).unwrap().inputs()[1].changes(), [(2.0, 1.0)]);
    refused(reader.read_inputs_bytes("time,does\n0,1\n", "i"), &["`dose`", "`does`"]);
}
