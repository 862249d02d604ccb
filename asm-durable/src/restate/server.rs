//! Calls to the server's ingress and admin ports.

use std::error::Error as _;
use std::time::Duration;

use reqwest::StatusCode;
use reqwest::header::{ACCEPT, CONTENT_TYPE};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::sync::watch;

use crate::error::{Error, ErrorKind, Result};
use crate::key::Escaped;
use crate::kind::Kind;

/// The entry of the object's state that holds the machine. Most others are events' idempotency keys.
pub const RECORD: &str = "record";

/// The names of the handlers that clients call.
pub const INPUT: &str = "input";
pub const READ: &str = "read";
pub const RESULT: &str = "result";
pub const WAIT: &str = "wait";

/// `wait` gives this in place of a record if the caller should read it.
pub const READ_AGAIN: &str = "?";

/// The nodes of a cluster learn of a new type a little apart, so a call tries this often, for a
/// second in all, before it believes that there is none.
const TRIES_OF_A_NAME: u32 = 10;

#[derive(Clone)]
pub struct Server {
    http: reqwest::Client,
    ingress: String,
    admin: String,
    /// The worker's tasks hold the receivers of this channel.
    is_stopped: watch::Sender<bool>,
}

impl Server {
    pub fn new(ingress: String, admin: String) -> Result<Self> {
        for url in [&ingress, &admin] {
            if !reqwest::Url::parse(url).is_ok_and(|url| url.has_host()) {
                let why = format!("{url:?} is no URL such as \"http://127.0.0.1:8080\"");
                return Err(ErrorKind::Invalid.because(why));
            }
        }
        let http = reqwest::Client::builder().no_proxy().connect_timeout(Duration::from_secs(10));
        let is_stopped = watch::Sender::new(false);
        Ok(Self { http: http.build().map_err(unreachable)?, ingress, admin, is_stopped })
    }

    pub fn stop(&self) {
        self.is_stopped.send_replace(true);
    }

    /// Each task of the worker holds one of these, and ends when it turns `true`.
    pub fn stop_signal(&self) -> watch::Receiver<bool> {
        self.is_stopped.subscribe()
    }

    pub async fn stopped(&self) {
        self.is_stopped.closed().await;
    }

    pub async fn call(&self, kind: &Kind, id: &str, handler: &str, body: String) -> Result<String> {
        let url = format!("{}/{}/{}/{handler}", self.ingress, kind.name, Escaped(id));
        for _ in 0..TRIES_OF_A_NAME {
            match self.request(&url, Some(body.clone())).await? {
                (StatusCode::NOT_FOUND, _) => tokio::time::sleep(Duration::from_millis(100)).await,
                (status, text) => return answer(status, text),
            }
        }
        let why = format!(
            "Restate at {} does not know the type: no worker has registered it",
            self.ingress
        );
        Err(ErrorKind::Invalid.because(why))
    }

    /// Without a body, this is a `GET`.
    pub async fn admin<T: DeserializeOwned>(&self, path: &str, body: Option<Value>) -> Result<T> {
        let url = format!("{}/{path}", self.admin);
        let (status, text) = self.request(&url, body.as_ref().map(Value::to_string)).await?;
        parse(&answer(status, text)?)
    }

    async fn request(&self, url: &str, body: Option<String>) -> Result<(StatusCode, String)> {
        if *self.is_stopped.borrow() {
            return Err(Error::stopped());
        }
        let request = match body {
            Some(body) => self.http.post(url).header(CONTENT_TYPE, "application/json").body(body),
            None => self.http.get(url),
        };
        let response =
            request.header(ACCEPT, "application/json").send().await.map_err(unreachable)?;
        Ok((response.status(), response.text().await.map_err(unreachable)?))
    }
}

/// Only what may pass by itself is `Unavailable`, since callers try that again.
fn answer(status: StatusCode, text: String) -> Result<String> {
    let kind = match status {
        _ if status.is_success() => return Ok(text),
        StatusCode::PAYLOAD_TOO_LARGE => ErrorKind::TooLarge,
        StatusCode::NOT_FOUND => ErrorKind::Invalid,
        _ => ErrorKind::Unavailable,
    };
    Err(kind.because(format!("Restate says {status}: {text:?}")))
}

pub fn parse<T: DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| {
        ErrorKind::Unavailable.because(format!("Restate's answer cannot be read: {error}"))
    })
}

fn unreachable(error: reqwest::Error) -> Error {
    let causes = std::iter::successors(error.source(), |cause| (*cause).source());
    let cause = causes.last().map(|cause| format!(": {cause}")).unwrap_or_default();
    ErrorKind::Unavailable.because(format!("cannot reach Restate: {error}{cause}"))
}

pub fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("it is plain data")
}
