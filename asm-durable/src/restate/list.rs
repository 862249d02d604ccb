//! Lists machines. The server can find a status only by a scan of all state, so one scan finds the
//! ids of many pages, and each page then reads only its own records.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use serde::Deserialize;
use serde_json::json;

use super::server::{RECORD, Server};
use crate::backend::Page;
use crate::error::Result;
use crate::key::{Escaped, unescaped};
use crate::pure::Status;

/// The most ids that a scan finds.
const SCANNED: usize = 20_000;
/// The most records that one query reads.
const FETCHED: usize = 500;
/// A scan serves later pages for this long. They lack what has gained the status since.
const FRESH: Duration = Duration::from_secs(30);
/// The most lists that can be paged through at once without further scans.
const LISTS: usize = 8;

/// The escaped ids that follow a page.
struct Rest {
    page: (String, Status, String),
    ids: VecDeque<String>,
    scanned: Instant,
}

#[derive(Default)]
pub struct Lists(Mutex<VecDeque<Rest>>);

#[derive(Deserialize)]
struct Table {
    rows: Vec<Row>,
}

#[derive(Deserialize)]
struct Row {
    service_key: String,
    #[serde(default)]
    value_utf8: String,
}

impl Lists {
    pub async fn page(
        &self,
        server: &Server,
        kind: &str,
        page: Page,
    ) -> Result<Vec<(String, String)>> {
        let Page { status, after, limit } = page;
        let lists = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let page = (kind.to_owned(), status, Escaped(&after).to_string());
        let earlier = {
            let mut lists = lists();
            lists.retain(|rest| rest.scanned.elapsed() < FRESH);
            lists.iter().position(|rest| rest.page == page).and_then(|index| lists.remove(index))
        };
        let mut rest =
            earlier.unwrap_or(Rest { page, ids: VecDeque::new(), scanned: Instant::now() });
        let records = format!("{} AND {}", of_kind(kind), of_status(status));
        let mut last = rest.page.2.clone();
        let mut may_have_more = true;
        let mut listed = Vec::new();
        while listed.len() < limit {
            if rest.ids.is_empty() && may_have_more {
                let sql = format!(
                    "SELECT service_key {records} AND service_key > '{last}'
                     ORDER BY service_key LIMIT {SCANNED}"
                );
                rest.scanned = Instant::now();
                rest.ids = query(server, sql).await?.into_iter().map(|it| it.service_key).collect();
                may_have_more = rest.ids.len() == SCANNED;
            }
            let count = (limit - listed.len()).min(FETCHED).min(rest.ids.len());
            let ids: Vec<_> = rest.ids.drain(..count).map(|id| id.replace('\'', "''")).collect();
            let Some(last_id) = ids.last() else { break };
            last.clone_from(last_id);
            let rows = fetch(server, &records, &ids).await?.into_iter();
            listed.extend(rows.filter_map(|it| Some((unescaped(&it.service_key)?, it.value_utf8))));
        }
        if let Some((id, _)) = listed.last().filter(|_| !rest.ids.is_empty()) {
            rest.page.2 = Escaped(id).to_string();
            let mut lists = lists();
            lists.push_front(rest);
            lists.truncate(LISTS);
        }
        Ok(listed)
    }
}

/// The server seeks by key only if it is told the scope. One that has no scopes refuses that.
async fn fetch(server: &Server, records: &str, ids: &[String]) -> Result<Vec<Row>> {
    let ids = ids.join("', '");
    let sql = |scope| {
        format!(
            "SELECT service_key, value_utf8 {records} {scope} AND service_key IN ('{ids}')
             ORDER BY service_key"
        )
    };
    match query(server, sql("AND scope IS NULL")).await {
        Err(error) if error.to_string().contains("scope") => query(server, sql("")).await,
        rows => rows,
    }
}

pub async fn has_unfinished(server: &Server, kind: &str) -> Result<bool> {
    let records = of_kind(&kind.replace('\'', "''"));
    let sql =
        format!("SELECT service_key {records} AND NOT {} LIMIT 1", of_status(Status::Finished));
    Ok(!query(server, sql).await?.is_empty())
}

fn of_kind(kind: &str) -> String {
    format!("FROM state WHERE service_name = '{kind}' AND key = '{RECORD}'")
}

fn of_status(status: Status) -> String {
    format!("starts_with(value_utf8, '{{\"status\":\"{}\"')", status.name())
}

async fn query(server: &Server, sql: String) -> Result<Vec<Row>> {
    let Table { rows } = server.admin("query", Some(json!({ "query": sql }))).await?;
    Ok(rows)
}
