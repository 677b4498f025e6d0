//! Values at a detection limit.

use crn_io::TableReader;
use crn_model::Model;

use crate::samples::{read, reader, refused};

fn camera(limits: &str) -> TableReader {
    let observation = format!(r#"{{ kind = "snapshot", signal = "X", noise = "normal(1)", {limits} }}"#);
    let text = format!(
        "species.X = 1\nparameters.least = 2.5\ninputs.light = {{ times = [0], values = [1] }}\nobservations.y = {observation}"
    );
    TableReader::new(&Model::from_toml(&text).unwrap())
}

#[test]
fn a_clipped_value_is_read_as_its_limit_in_every_layout() {
    let reader = camera("below = \"least\", above = 4095");
    for text in [
        "time,y\n0,<2.5\n1,>4095\n",
        "time;y\n0;≤ 2,5\n1;>=4 095\n",
        "time,1\n0,<LOD\n1,OVRFLW\n",
        "time,observable,value\n0,y,<2.5\n1,y,>4095\n",
    ] {
        assert_eq!(read(&reader, text), "1,0,2.5 1,1,4095", "{text}");
        let arrived = reader.follow(text.as_bytes(), "pipe").map(|row| row.unwrap().row.values()[0]);
        assert_eq!(arrived.collect::<Vec<_>>(), [2.5, 4095.0]);
    }
    assert_eq!(read(&camera("below = \"light\""), "time,y,light\n0,<7,7\n1,<LOD,3\n"), "1,0,7,7 1,1,3,3");
}

#[test]
fn a_limit_that_the_model_lacks_is_refused() {
    refused(reader().read_bytes("time,y\n0,<250\n", "d"), &["below = 250", "line 2"]);
    refused(camera("below = 2").read_bytes("time,y\n0,>9\n", "d"), &["above = 9"]);
    refused(camera("below = 2").read_bytes("time,y\n0,<3\n", "d"), &["another limit", "below = 2"]);
    refused(camera("below = 2").read_bytes("time,y\n0,<low\n", "d"), &["not a number"]);
    refused(camera("below = \"light\"").read_bytes("time,y\n0,<3\n", "d"), &["does not give"]);
}
