//! Compiles and runs the code in the README and the manual.

macro_rules! pages {
    ($($name:ident: $path:literal,)*) => {$(
        #[cfg(doctest)]
        #[doc = include_str!(concat!("../../", $path))]
        mod $name {}
    )*};
}

pages! {
    readme: "README.md",
    tutorial: "docs/tutorial.md",
    language: "docs/language.md",
    processes: "docs/processes.md",
    modules: "docs/modules.md",
    runtime: "docs/runtime.md",
    driver: "docs/async.md",
    snapshots: "docs/snapshots.md",
    explore: "docs/explore.md",
    performance: "docs/performance.md",
    architecture: "docs/architecture.md",
}
