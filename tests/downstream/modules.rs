//! Modules from other crates.

use std::fs;
use std::path::Path;

use crate::BARE;
use crate::scratch::Scratch;

const PARTS: &str = r#"//! Parts of machines, such as [`Meter`].
#![no_std]
#![deny(warnings, missing_docs, unreachable_pub, clippy::all, clippy::pedantic)]

/// A length.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Length(pub u8);

/// The first length.
pub const START: u8 = 200;

mod inner {
    rt::asm! {
        /// Counts what happens.
        pub module Ticks { dynamic ticks: u8 = 0; dynamic spare: u8 = 0; }
    }
}
pub use inner::Ticks;

rt::asm! {
    /// Adds to a [`Length`].
    #[asm(crate = rt)]
    pub module Meter(step, type Note) {
        use crate::Ticks;
        dynamic length: crate::Length = crate::Length(crate::START);
        dynamic note: Option<Note>;
        #[cfg(feature = "metric")] static unit: char = 'm';
        #[cfg(not(feature = "metric"))] static unit: char = 'y';
        rule extend { ticks += 1; length := crate::Length(length.0 + step); }
    }
}

rt::asm! { pub(crate) module Unused { dynamic x: u8 = 0; } }
"#;

const USER: &str = r#"#![deny(warnings, clippy::all, clippy::pedantic)]

const START: u8 = 1;

rt::asm! { pub module Ticks { dynamic own_ticks: u8 = crate::START; } }

rt::asm! {
    #[asm(crate = rt)]
    machine Survey {
        static step: u8;
        use renamed::Meter(step, String) as a;
        use renamed::Ticks;
        use crate::Ticks;
        rule main { a_extend(); own_ticks += ticks; a_note := a_unit.to_string(); }
    }
}

fn main() {
    let mut machine = rt::Machine::new(Survey::new(50));
    let failure = machine.run().unwrap_err().to_string();
    assert!(failure.ends_with("lib.rs:29:68"), "{failure}");
    let Survey { a_length, a_note, ticks, own_ticks, .. } = machine.into_state();
    assert_eq!((a_length, a_note, ticks, own_ticks), (renamed::Length(250), Some("m".into()), 1, 1));
}
"#;

fn parts(name: &str) -> Scratch {
    let scratch = Scratch::new(name, "2021", &format!("{BARE}\n[features]\nmetric = []"));
    scratch.write("lib.rs", PARTS);
    scratch
}

#[test]
fn a_module_of_a_renamed_crate_keeps_its_paths_its_features_and_its_positions() {
    parts("parts");
    let renamed = r#"renamed = { package = "parts", path = "../parts", features = ["metric"] }"#;
    let user = Scratch::new("parts-user", "2024", &format!("{BARE}\n{renamed}"));
    user.write("main.rs", USER);
    user.cargo("run", &[]).unwrap_or_else(|errors| panic!("{errors}"));
    user.cargo("clippy", &[]).unwrap_or_else(|errors| panic!("{errors}"));

    user.write("main.rs", &USER.replace("static step: u8", "static step: bool"));
    let errors = user.cargo("check", &[]).unwrap_err();
    assert!(errors.contains("lib.rs:29:") && errors.contains("length.0 + step"), "{errors}");
}

#[test]
fn the_documentation_shows_a_module_and_not_its_macro() {
    let parts = parts("documented");
    parts.cargo("clippy", &[]).unwrap_or_else(|errors| panic!("{errors}"));
    parts.cargo("doc", &["--no-deps"]).unwrap_or_else(|errors| panic!("{errors}"));
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("target/doc/documented");
    let page = |name: &str| fs::read_to_string(folder.join(name)).unwrap();
    assert!(page("Meter/index.html").contains("Meter(step, type Note)"));
    assert!(page("Ticks/index.html").contains("Counts what happens."));
    for name in ["index.html", "all.html", "Meter/index.html", "Ticks/index.html"] {
        let text = page(name).to_lowercase();
        assert!(!text.contains("__asm") && !text.contains("macro"), "{name}: {text}");
    }
}
