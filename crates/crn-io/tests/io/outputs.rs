//! CSV, and files that are written whole or not at all.

use std::fs;
use std::io::Write;

use crn_io::{CsvWriter, EstimateWriter, Outputs, PathWriter, PmfWriter, write_records};
use crn_model::{Estimate, Inference, Marginal, Path, Pmf, Record, Row};
use proptest::prelude::*;

use crate::damage::seeded;
use crate::samples::{builder, reader, refused};

fn written(write: impl FnOnce(&mut Vec<u8>) -> std::io::Result<()>) -> String {
    let mut bytes = Vec::new();
    write(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

#[test]
fn results_have_their_documented_columns() {
    let model = builder().build().unwrap();
    let mut estimate = Estimate::new(0.1 + 0.2, vec![Marginal::new(2.5, 1e-20, [-0.0, 2.0, 1e21])]);
    estimate.pmfs.push(Pmf::new(3, &[1.0, 0.0, 3.0]));
    let mut inference = Inference::new("a,b", 0.0, vec![estimate]);
    inference.paths.push(Path::default());
    inference.paths[0].push(1.5, &[4]);
    let at = "\"a,b\",0.30000000000000004,X";
    assert_eq!(
        written(|out| EstimateWriter::new(out, &model)?.write(&inference)),
        format!("cell,time,species,mean,sd,lower,median,upper\n{at},2.5,1e-20,0,2,1e21\n")
    );
    assert_eq!(
        written(|out| PmfWriter::new(out, &model)?.write(&inference)),
        format!("cell,time,species,count,probability\n{at},3,0.25\n{at},5,0.75\n")
    );
    assert_eq!(written(|out| PathWriter::new(out, &model)?.write(&inference)), "cell,path,time,X\n\"a,b\",1,1.5,4\n");
}

#[test]
fn no_name_starts_a_formula() {
    let names = ["=1+1", "+dox", "-dox", "@x", "'=x", "-1", "it's", "a;=1"];
    assert_eq!(written(|out| CsvWriter::new(out).row(names)), "'=1+1,'+dox,'-dox,'@x,''=x,-1,it's,\"a;=1\"\n");
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn records_read_back_exactly(
        names in prop::collection::btree_set("[-=+@%/'#\",;<a1é]([-=+/'\",;\t\n <a1]{0,4}[\"'a1])?", 1..4),
        time in prop::num::f64::NORMAL,
        value in prop::num::f64::NORMAL | prop::num::f64::SUBNORMAL | prop::num::f64::QUIET_NAN,
    ) {
        let model = builder().build().unwrap();
        let mut records: Vec<Record> = names.iter().map(|name| Record::new(&model, name)).collect();
        records.iter_mut().for_each(|record| record.push(&Row::new(time, &[value]).with_inputs(&[1.234])).unwrap());
        let text = written(|out| write_records(out, &model, &records));
        prop_assert_eq!(reader().read_bytes(&*text, "d").map(|table| table.records), Ok(records), "{}", text);
    }
}

#[test]
fn files_change_together_or_not_at_all() {
    let folder = tempfile::tempdir().unwrap();
    let (old, new) = (folder.path().join("old.csv"), folder.path().join("new.csv"));
    fs::write(&old, "before").unwrap();
    let start = || {
        let mut outputs = Outputs::new();
        [&old, &new].iter().for_each(|path| write!(outputs.create(path).unwrap(), "after").unwrap());
        outputs
    };
    let state = || (fs::read_to_string(&old).unwrap(), fs::read_dir(folder.path()).unwrap().count());

    let mut failing = start();
    refused(failing.create(folder.path().join("absent/x.csv")), &["cannot write", "folder"]);
    refused(failing.create(folder.path()), &["not of a folder"]);
    refused(failing.create(folder.path().join("./old.csv")), &["two outputs"]);
    drop(failing);
    assert_eq!(state(), ("before".into(), 1));

    let blocked = start();
    fs::create_dir(&new).unwrap();
    refused(blocked.commit(), &["new.csv"]);
    fs::remove_dir(&new).unwrap();
    assert_eq!(state(), ("before".into(), 1));

    start().commit().unwrap();
    assert_eq!(state(), ("after".into(), 2));
}

#[cfg(target_os = "linux")]
#[test]
fn links_permissions_pipes_and_devices_are_respected() {
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = tempfile::tempdir().unwrap();
    let (target, link) = (folder.path().join("target"), folder.path().join("link"));
    fs::write(&target, "before").unwrap();
    fs::set_permissions(&target, fs::Permissions::from_mode(0o640)).unwrap();
    symlink("target", &link).unwrap();
    let write = |other: String, meanwhile: &mut dyn FnMut()| {
        let mut outputs = Outputs::new();
        write!(outputs.create(&link)?, "{other}").unwrap();
        write!(outputs.create(&other)?, "rows").unwrap();
        meanwhile();
        outputs.commit()
    };

    refused(write("/dev/full".into(), &mut || ()), &["/dev/full", "space"]);
    assert_eq!(fs::read_to_string(&target).unwrap(), "before");

    let (from_pipe, to_pipe) = std::io::pipe().unwrap();
    let (pipe, mut from_pipe) = (format!("/dev/fd/{}", to_pipe.as_raw_fd()), Some(from_pipe));
    write(pipe.clone(), &mut || ()).unwrap();
    let mut arrived = [0; 4];
    std::io::Read::read_exact(from_pipe.as_mut().unwrap(), &mut arrived).unwrap();
    assert_eq!((&arrived, fs::read_to_string(&target).unwrap()), (b"rows", pipe.clone()));
    assert!(link.is_symlink());
    assert_eq!(fs::metadata(&target).unwrap().permissions().mode() & 0o777, 0o640);
    write(pipe, &mut || from_pipe = None).expect("a closed pipe is not an error");
}
