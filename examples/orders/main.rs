//! The checkout behind an HTTP API on loopback. Kill it at any moment, and start it again: each order
//! goes on where it was. `docs/durable.md` has the calls.

mod api;
#[path = "../machines/checkout.rs"]
mod checkout;
mod demo;
mod partners;

use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use asm_durable::{Builder, Host};
use checkout::Checkout;
use partners::Partners;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

const USAGE: &str = "\
usage: orders [--restate] [--demo]
  --restate  keep the orders on the Restate server at 127.0.0.1:8080, not in ./orders.db
  --demo     place three orders, and end";

#[cfg(feature = "restate")]
async fn on_restate(builder: Builder) -> Outcome<Host> {
    let server = asm_durable::Restate::new("http://127.0.0.1:8080", "http://127.0.0.1:9070");
    Ok(builder.restate(server.listen(([127, 0, 0, 1], 9080).into())).await?)
}

#[cfg(not(feature = "restate"))]
async fn on_restate(_: Builder) -> Outcome<Host> {
    Err("`--restate` needs `--features restate`".into())
}

async fn run() -> Outcome {
    let (mut uses_restate, mut is_demo) = (false, false);
    for argument in std::env::args_os().skip(1) {
        match argument.to_str() {
            Some("--restate") => uses_restate = true,
            Some("--demo") => is_demo = true,
            _ => return Err(USAGE.into()),
        }
    }
    let scratch = is_demo.then(tempfile::tempdir).transpose()?;
    let file = scratch.as_ref().map_or(Path::new("."), |folder| folder.path()).join("orders.db");
    let (port, patience) = if is_demo { (0, 3) } else { (3000, 60) };

    let partners = Partners::default();
    let builder = Host::builder().serve::<Checkout>(partners.clone());
    let host = if uses_restate { on_restate(builder).await? } else { builder.sqlite(file).await? };

    let listener = tokio::net::TcpListener::bind(("127.0.0.1", port)).await?;
    let url = format!("http://{}", listener.local_addr()?);
    println!("listening at {url}");
    let server =
        axum::serve(listener, api::routes(host.machines()?, Duration::from_secs(patience)));
    tokio::select! {
        ended = server => Ok(ended?),
        ended = demo::run(&url, &partners), if is_demo => ended,
    }
}

#[tokio::main]
async fn main() -> ExitCode {
    run()
        .await
        .map_err(|error| eprintln!("{error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
