//! The macro in crates that are set up differently from this one.

mod modules;
mod scratch;

use scratch::Scratch;

const STRICT: &str = include_str!("strict_crate.rs");
const BARE: &str = r#"rt = { package = "asm-runtime", path = RUNTIME, default-features = false }"#;

fn with_features() -> String {
    STRICT
        .replace("/* options */", ", snapshot, service")
        .replace("/* parallel */", "#[asm(parallel)]")
}

#[test]
fn a_strict_no_std_crate_with_a_renamed_runtime_has_no_warning() {
    for edition in ["2021", "2024"] {
        let scratch = Scratch::new(&format!("strict-{edition}"), edition, BARE);
        scratch.write("lib.rs", STRICT);
        scratch.cargo("clippy", &[]).unwrap_or_else(|errors| panic!("{errors}"));
    }
}

#[test]
fn nor_do_snapshots_services_and_threads_give_one() {
    let dependency = r#"rt = { package = "asm-runtime", path = RUNTIME, features = ["rayon", "serde", "tokio"] }"#;
    let scratch = Scratch::new("strict-features", "2024", dependency);
    scratch.write("lib.rs", &with_features());
    scratch.cargo("clippy", &[]).unwrap_or_else(|errors| panic!("{errors}"));
}

#[test]
fn a_missing_feature_is_named_and_the_real_name_does_not_resolve() {
    let scratch = Scratch::new("missing", "2024", BARE);
    scratch.write("lib.rs", &with_features());
    let errors = scratch.cargo("check", &[]).unwrap_err();
    assert!(
        ["rayon", "serde", "tokio"]
            .iter()
            .all(|name| errors.contains(&format!("needs the `{name}` feature"))),
        "{errors}"
    );

    scratch.write("lib.rs", "rt::asm! { machine M { rule main {} } }");
    assert!(scratch.cargo("check", &[]).unwrap_err().contains("asm_runtime"));
}

#[test]
fn programs_near_the_limits_build_and_run() {
    let source = format!(
        "rt::asm! {{ #[asm(crate = rt)] machine M {{
            dynamic x: u64 = 1;
            external a: u64;
            rule main {{ let v = x; {lets} {open} if a > 0{conjuncts} {{ x := v{sum}; halt := true; }} {close} }}
        }} }}
        fn main() {{
            let mut machine = rt::Machine::new(M::new());
            machine.run_with(|_| MReply::A(2)).unwrap();
            assert_eq!(machine.state().x, 200 + 150);
        }}",
        lets = "let v = v.max(v) + 1;".repeat(199),
        open = "if x > 0 {".repeat(30),
        close = "}".repeat(30),
        conjuncts = " && a != x".repeat(60),
        sum = " + x".repeat(150),
    );
    let scratch = Scratch::new("limits", "2024", BARE);
    scratch.write("main.rs", &source);
    scratch.cargo("run", &[]).unwrap_or_else(|errors| panic!("{errors:.3000}"));
}

#[test]
fn an_expansion_is_short_and_marks_its_rules() {
    let dependency = "asm-runtime = { path = RUNTIME, default-features = false }";
    let scratch = Scratch::new("broker", "2024", dependency);
    scratch.write("lib.rs", include_str!("../../examples/machines/broker.rs"));
    let expansion = scratch.expansion();
    assert!(expansion.contains(r#"_ = "if s0 && a1 == true";"#), "{expansion}");
    assert!(expansion.lines().count() < 500, "{} lines", expansion.lines().count());
}
