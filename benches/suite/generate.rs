//! The time that `new` and `generate` take on each public API of the tests' corpus.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use crate::process::OUTRIGGER;
use crate::{Result, median};

const LABELS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/interop/fixtures/corpus.yaml");

#[derive(serde::Deserialize)]
struct Api {
    protos: String,
}

fn seconds(command: &mut Command) -> Result<f64> {
    let time = |_| {
        let (started, output) = (Instant::now(), command.output()?);
        if output.status.success() {
            Ok(started.elapsed().as_secs_f64())
        } else {
            Err(String::from_utf8_lossy(&output.stderr).into())
        }
    };
    Ok(median((0..5).map(time).collect::<Result<_>>()?))
}

pub fn run() -> Result {
    println!("| API | `new` (s) | `generate` (s) |\n|---|--:|--:|");
    for (name, api) in serde_saphyr::from_str::<BTreeMap<String, Api>>(&std::fs::read_to_string(LABELS)?)? {
        let (folder, protos) =
            (tempfile::tempdir()?, Path::new(OUTRIGGER).with_file_name("../corpus").join(&name).join(api.protos));
        let new =
            seconds(Command::new(OUTRIGGER).args(["new", ".", "--force", "--proto"]).arg(protos).current_dir(&folder))?;
        let generate = seconds(Command::new(OUTRIGGER).arg("generate").current_dir(&folder))?;
        println!("| {name} | {new:.2} | {generate:.2} |");
    }
    Ok(())
}
