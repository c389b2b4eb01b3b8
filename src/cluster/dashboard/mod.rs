//! The live page. The server renders all of it from the status, and a few lines of script fetch it
//! again and swap the parts that changed. What is shown is in the address, so links do the rest.

mod finished;
mod map;
mod page;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;

use crate::cube::Result;
use crate::job::control::scheduler::JobId;
use crate::job::control::status::{JobState, JobStatus, Status, TileFigures};
use page::Choice;

/// Whatever drives the jobs. Both calls may block.
pub trait StatusSource: Send + Sync + 'static {
    /// `None` while it shuts down.
    fn status(&self) -> Option<Status>;
    /// Each tile of a job that is under way.
    fn tiles(&self, job: JobId) -> Vec<TileFigures>;
}

struct Dashboard {
    source: Arc<dyn StatusSource>,
    finished: finished::Cache,
}

pub fn routes(source: Arc<dyn StatusSource>) -> Router {
    let dashboard = Arc::new(Dashboard { source, finished: finished::Cache::default() });
    (Router::new().route("/", get(|state, query| answer(state, query, Dashboard::page))))
        .route("/preview", get(|state, query| answer(state, query, Dashboard::preview)))
        .with_state(dashboard)
}

async fn answer(
    State(dashboard): State<Arc<Dashboard>>,
    Query(choice): Query<Choice>,
    make: fn(&Dashboard, &Status, Choice) -> Result<Response>,
) -> Response {
    let work = move || Some(make(&dashboard, &dashboard.source.status()?, choice));
    match tokio::task::spawn_blocking(work).await {
        Ok(Some(Ok(response))) => response,
        Ok(Some(Err(error))) => {
            (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response()
        }
        Ok(None) | Err(_) => StatusCode::SERVICE_UNAVAILABLE.into_response(),
    }
}

impl Dashboard {
    fn page(&self, status: &Status, choice: Choice) -> Result<Response> {
        let job = choice.job_in(status);
        let map = job.and_then(|job| self.map(job, choice));
        let nonce = format!("{:032x}", rand::random::<u128>());
        let policy = format!(
            "default-src 'none'; img-src 'self' data:; style-src 'unsafe-inline'; \
             script-src 'nonce-{nonce}'; connect-src 'self'"
        );
        let html = page::render(status, choice, job, map, &nonce)?;
        let headers = [(CONTENT_SECURITY_POLICY, policy.as_str()), (CACHE_CONTROL, "no-store")];
        Ok((headers, Html(html)).into_response())
    }

    fn map(&self, job: &JobStatus, choice: Choice) -> Option<map::Map> {
        let colour = choice.colour.unwrap_or_default();
        if job.state == JobState::Done {
            let finished = self.finished.of(job)?;
            return Some(map::draw(finished.tiling, &finished.tiles, colour));
        }
        let tiles = self.source.tiles(job.id);
        job.tiling.filter(|_| !tiles.is_empty()).map(|tiling| map::draw(tiling, &tiles, colour))
    }

    fn preview(&self, status: &Status, choice: Choice) -> Result<Response> {
        let png = match choice.job_in(status) {
            Some(job) if job.state == JobState::Done => {
                self.finished.of(job).map(|finished| finished.png.clone())
            }
            // The work store may go while it is read, and the next page shows the repaired line.
            Some(job) => crate::job::preview(&job.work_store.parse()?).unwrap_or_default(),
            None => None,
        };
        let headers = [(CONTENT_TYPE, "image/png"), (CACHE_CONTROL, "private, max-age=10")];
        Ok(png.map_or(StatusCode::NO_CONTENT.into_response(), |png| (headers, png).into_response()))
    }
}
