//! A payment gateway that honours idempotency keys, and answers only when the story lets it.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use axum::extract::{Path, State};
use axum::routing::post;
use tokio::sync::watch;

#[derive(Debug, Default)]
pub struct Books {
    /// Every request's operation, repeats included.
    pub requests: Vec<String>,
    /// The amount of each operation and idempotency key that took effect.
    pub effects: BTreeMap<(String, u64), u64>,
    /// The operations that are answered. The others take effect and hang.
    pub answered: Vec<&'static str>,
}

impl Books {
    pub fn count(&self, operation: &str) -> usize {
        self.requests.iter().filter(|request| *request == operation).count()
    }
}

async fn operate(
    State(books): State<watch::Sender<Books>>,
    Path((operation, key, cents)): Path<(String, u64, u64)>,
) -> &'static str {
    books.send_modify(|books| {
        let is_repeat = books.effects.contains_key(&(operation.clone(), key));
        println!(
            "gateway: {operation} of {cents} with key {key}{}",
            if is_repeat { " is a repeat" } else { " takes effect" }
        );
        books.effects.entry((operation.clone(), key)).or_insert(cents);
        books.requests.push(operation.clone());
    });
    let _ = books.subscribe().wait_for(|books| books.answered.contains(&operation.as_str())).await;
    "accepted"
}

pub async fn start(books: watch::Sender<Books>) -> std::io::Result<SocketAddr> {
    let routes =
        axum::Router::new().route("/{operation}/{key}/{cents}", post(operate)).with_state(books);
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(axum::serve(listener, routes).into_future());
    Ok(address)
}
