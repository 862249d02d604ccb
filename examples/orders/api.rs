//! Each route is one call on the host. All of them are safe to repeat.

use std::time::Duration;

use asm_durable::{Error, ErrorKind, Key, Machines, Status, Summary};
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post, put};
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::checkout::{Checkout, CheckoutEvent, CheckoutReply, Receipt};

type Orders = State<Machines<Checkout>>;
type Answer<T> = Result<T, Refusal>;

pub fn routes(orders: Machines<Checkout>, patience: Duration) -> Router {
    let place = async move |orders: Orders, Path(id): Path<String>, Query(Price { cents })| {
        let is_new = orders.start(&id, Checkout::new(cents, patience)).await?;
        Answer::Ok(if is_new { StatusCode::CREATED } else { StatusCode::OK })
    };
    Router::new()
        .route("/orders", get(list))
        .route("/orders/{id}", put(place).get(show).delete(delete))
        .route("/orders/{id}/cancel", post(cancel))
        .route("/webhooks/{key}", post(webhook))
        .with_state(orders)
}

#[derive(Deserialize)]
struct Price {
    cents: u64,
}

#[derive(Deserialize)]
struct Page {
    status: Status,
    after: Option<String>,
}

async fn list(orders: Orders, Query(page): Query<Page>) -> Answer<Json<Vec<Summary>>> {
    Ok(Json(orders.list(page.status, page.after.as_deref(), 100).await?))
}

async fn show(orders: Orders, Path(id): Path<String>) -> Answer<Json<Value>> {
    let Summary { status, waits_for, .. } = orders.summary(&id).await?;
    let Checkout { cancelled, shipped, .. } = orders.read(&id).await?;
    Ok(Json(json!({
        "status": status, "waits_for": waits_for, "cancelled": cancelled, "shipped": shipped,
    })))
}

async fn delete(orders: Orders, Path(id): Path<String>) -> Answer<()> {
    Ok(orders.delete(&id).await.map(drop)?)
}

async fn cancel(orders: Orders, Path(id): Path<String>) -> Answer<()> {
    Ok(orders.send_once(&id, "cancel", CheckoutEvent::Cancel).await.map(drop)?)
}

/// A real one checks the sender's signature first.
async fn webhook(orders: Orders, key: Path<Key>, Json(paid): Json<Option<Receipt>>) -> Answer<()> {
    Ok(orders.reply(&key, CheckoutReply::Charge(paid)).await.map(drop)?)
}

struct Refusal(Error);

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self(error)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let status = match self.0.kind() {
            ErrorKind::NotFound => StatusCode::NOT_FOUND,
            ErrorKind::Halted | ErrorKind::WrongStatus => StatusCode::CONFLICT,
            ErrorKind::Invalid | ErrorKind::Mismatch | ErrorKind::TooLarge => {
                StatusCode::BAD_REQUEST
            }
            _ => StatusCode::SERVICE_UNAVAILABLE,
        };
        (status, format!("{}\n", self.0)).into_response()
    }
}
