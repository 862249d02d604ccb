//! Calls to the server's ingress and admin ports.

use std::error::Error as _;
use std::sync::Arc;
use std::time::Duration;

use reqwest::header::{ACCEPT, CONTENT_TYPE};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use tokio::sync::watch;

use crate::backend::Page;
use crate::error::{Error, ErrorKind, Result};
use crate::key::{Escaped, unescaped};
use crate::kind::Kind;
use crate::pure::Input;

/// The entry of the object's state that holds the machine. The others are events' idempotency keys.
pub const RECORD: &str = "record";

/// The names of the handlers that clients call.
pub const INPUT: &str = "input";
pub const READ: &str = "read";

#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    ingress: String,
    admin: String,
    /// The worker's tasks are its receivers.
    is_stopped: watch::Sender<bool>,
}

impl Client {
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

    pub async fn submit(&self, kind: &Arc<Kind>, id: &str, input: Input) -> Result<bool> {
        let input = serde_json::to_string(&input).expect("an input is plain data");
        parse(&self.call(kind, id, INPUT, input).await?)?
    }

    pub async fn record(&self, kind: &Arc<Kind>, id: &str) -> Result<Option<String>> {
        Ok(Some(self.call(kind, id, READ, "{}".into()).await?).filter(|record| !record.is_empty()))
    }

    pub async fn list(&self, kind: &Arc<Kind>, page: Page) -> Result<Vec<(String, String)>> {
        #[derive(Deserialize)]
        struct Table {
            rows: Vec<Row>,
        }
        #[derive(Deserialize)]
        struct Row {
            service_key: String,
            value_utf8: String,
        }
        // Neither a name nor an escaped id has a quote.
        let query = format!(
            "SELECT service_key, value_utf8 FROM state
             WHERE service_name = '{}' AND key = '{RECORD}' AND service_key > '{}'
             AND starts_with(value_utf8, '{{\"status\":\"{}\"') ORDER BY service_key LIMIT {}",
            kind.name,
            Escaped(&page.after),
            page.status.name(),
            page.limit.min(i32::MAX as usize),
        );
        let body = json!({ "query": query }).to_string();
        let Table { rows } = parse(&self.post(format!("{}/query", self.admin), body).await?)?;
        let rows = rows.into_iter();
        Ok(rows.filter_map(|row| Some((unescaped(&row.service_key)?, row.value_utf8))).collect())
    }

    /// With `force`, the server asks a URL that it knows for its machine types again.
    pub async fn register(&self, url: &str) -> Result<()> {
        let body = json!({ "uri": url, "force": true }).to_string();
        let registered = self.post(format!("{}/deployments", self.admin), body).await;
        registered.map(drop).map_err(|error| error.within(format_args!("cannot register {url:?}")))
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

    async fn call(&self, kind: &Kind, id: &str, handler: &str, body: String) -> Result<String> {
        self.post(format!("{}/{}/{}/{handler}", self.ingress, kind.name, Escaped(id)), body).await
    }

    async fn post(&self, url: String, body: String) -> Result<String> {
        if *self.is_stopped.borrow() {
            return Err(Error::stopped());
        }
        let request = self.http.post(url).header(CONTENT_TYPE, "application/json");
        let response = request.header(ACCEPT, "application/json").body(body).send().await;
        let response = response.map_err(unreachable)?;
        let status = response.status();
        let text = response.text().await.map_err(unreachable)?;
        match status.is_success() {
            true => Ok(text),
            false => {
                Err(ErrorKind::Unavailable.because(format!("Restate says {status}: {text:?}")))
            }
        }
    }
}

fn parse<T: DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| {
        ErrorKind::Unavailable.because(format!("Restate's answer cannot be read: {error}"))
    })
}

fn unreachable(error: reqwest::Error) -> Error {
    let causes = std::iter::successors(error.source(), |cause| (*cause).source());
    let cause = causes.last().map(|cause| format!(": {cause}")).unwrap_or_default();
    ErrorKind::Unavailable.because(format!("cannot reach Restate: {error}{cause}"))
}

/// A wait reads its machine again and again, so that one that is given up leaves nothing behind.
pub struct Polling(Duration);

impl Default for Polling {
    fn default() -> Self {
        Self(Duration::from_millis(10))
    }
}

impl Polling {
    pub async fn next(&mut self) -> Option<String> {
        tokio::time::sleep(self.0).await;
        self.0 = (self.0 * 2).min(Duration::from_millis(500));
        None
    }
}
