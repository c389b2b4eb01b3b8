//! The way to a coordinator: its address, the channel, and what a failed call means.

use std::path::PathBuf;
use std::sync::Mutex;
use std::task::{Context, Poll};
use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};
use tonic::Code;
use tonic::body::Body;
use tonic::codegen::{BoxFuture, Service, StdError, http};
use tonic::service::Routes;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};

use super::security::{self, Token};
use super::wire::proto::coordinator_client::CoordinatorClient;
use crate::cluster::campaign::{Campaign, credentials};
use crate::cube::{Error, ErrorKind, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// An idle link is pinged this often, and given up if no answer comes within as long again.
pub const KEEP_ALIVE: Duration = Duration::from_secs(15);
const CALL_TIMEOUT: Duration = Duration::from_secs(60);

pub type Stub = CoordinatorClient<Transport>;

/// A standing coordinator, and how to trust it and be trusted.
#[derive(Clone, Default)]
pub struct Address {
    pub url: String,
    pub token: Option<Token>,
    pub authority: Option<PathBuf>,
    pub tls_name: Option<String>,
    pub insecure: bool,
}

/// Where a worker or a client finds its coordinator.
#[derive(Clone)]
pub enum Target {
    Standing(Address),
    /// Wherever the campaign's folder says that it now is.
    Campaign(Campaign),
    /// In this process.
    Own(Routes),
}

/// A channel to a target, which is made anew after a failure.
pub struct Link {
    pub target: Target,
    stub: Mutex<Option<Stub>>,
}

impl Link {
    pub fn new(target: Target) -> Self {
        Self { target, stub: Mutex::new(None) }
    }

    /// Makes one call. A coordinator that does not know the session gives [`ErrorKind::Stale`].
    pub async fn call<T, Answer: Future<Output = tonic::Result<tonic::Response<T>>>>(
        &self,
        call: impl FnOnce(Stub) -> Answer,
    ) -> Result<T> {
        let answer = tokio::time::timeout(CALL_TIMEOUT, call(self.stub()?)).await;
        let answer = answer.unwrap_or_else(|_| Err(tonic::Status::unavailable("no answer")));
        answer.map(tonic::Response::into_inner).map_err(|status| {
            let error = self.explain(&status);
            if error.kind() == ErrorKind::Failed {
                *self.stub.lock().expect("no holder panics") = None;
            }
            error
        })
    }

    fn stub(&self) -> Result<Stub> {
        let mut stub = self.stub.lock().expect("no holder panics");
        if let Some(stub) = &*stub {
            return Ok(stub.clone());
        }
        let transport = match &self.target {
            Target::Standing(address) => address.connect()?,
            Target::Campaign(campaign) => address_of(campaign)?.connect()?,
            Target::Own(routes) => Transport::Own(routes.clone()),
        };
        Ok(stub.insert(Stub::new(transport)).clone())
    }

    fn explain(&self, status: &tonic::Status) -> Error {
        let causes = std::iter::successors(Some(status as &dyn std::error::Error), |e| e.source());
        let cause = causes.skip(1).last().map_or(status.message().into(), ToString::to_string);
        let place = match &self.target {
            Target::Standing(address) => format!("the coordinator at {}", address.url),
            _ => "the coordinator".into(),
        };
        match status.code() {
            Code::NotFound => Error::new(ErrorKind::Stale, cause),
            Code::FailedPrecondition | Code::Unauthenticated | Code::OutOfRange => {
                Error::refused(format!("{place} refused: {cause}"))
            }
            Code::Unimplemented => {
                Error::refused(format!("{place} does not know the call; is it of another version?"))
            }
            // A campaign's last address may have passed to a stranger, until the next is published.
            _ if cause.contains("certificate") && matches!(self.target, Target::Standing(_)) => {
                Error::refused(format!(
                    "cannot trust {place}: {cause}; check --tls-ca and --tls-name"
                ))
            }
            _ if matches!(&self.target, Target::Standing(address) if address.authority.is_none())
                && status.code() != Code::Unavailable =>
            {
                Error::failed(format!(
                    "{place} broke off: {cause}; is that its --listen port, without TLS?"
                ))
            }
            _ => Error::failed(format!("{place} is not available: {cause}")),
        }
    }
}

/// Waits between tries, with jitter so that a thousand workers do not return in step.
pub fn backoff() -> impl Iterator<Item = Duration> {
    let waits = ExponentialBuilder::new().with_min_delay(Duration::from_millis(50));
    waits.with_max_delay(Duration::from_secs(1)).with_jitter().without_max_times().build()
}

fn address_of(campaign: &Campaign) -> Result<Address> {
    Ok(Address {
        url: campaign.address()?.ok_or_else(|| Error::failed("the coordinator has not started"))?,
        token: Token::find(Some(&campaign.token_file()))?,
        authority: Some(campaign.authority()),
        tls_name: Some(credentials::TLS_NAME.into()),
        insecure: false,
    })
}

impl Address {
    fn connect(&self) -> Result<Transport> {
        let refuse = |why: &str| Error::refused(format!("--coordinator is {:?}; {why}", self.url));
        let scheme = if self.authority.is_some() { "https" } else { "http" };
        let url = self.url.trim();
        let url = if url.contains("://") { url.into() } else { format!("{scheme}://{url}") };
        let malformed = || refuse("expected http://HOST:PORT or https://HOST:PORT");
        let mut endpoint = Endpoint::from_shared(url).map_err(|_| malformed())?;
        let host = endpoint.uri().host().ok_or_else(malformed)?.trim_matches(['[', ']']).to_owned();
        match (endpoint.uri().scheme_str(), &self.authority) {
            (Some("https"), Some(authority)) => {
                let tls = ClientTlsConfig::new()
                    .ca_certificate(Certificate::from_pem(security::certificates(authority)?.0))
                    .domain_name(self.tls_name.clone().unwrap_or(host))
                    .timeout(CONNECT_TIMEOUT);
                endpoint = endpoint.tls_config(tls).map_err(|_| refuse("check --tls-name"))?;
            }
            (Some("https"), None) => {
                return Err(refuse("give the authority to trust, by --tls-ca"));
            }
            (Some("http"), Some(_)) => return Err(refuse("with --tls-ca, expected https://")),
            (Some("http"), None) => {
                if self.token.is_some() && !self.insecure && !security::is_loopback(&host) {
                    return Err(refuse("the token would travel in clear: use https or --insecure"));
                }
            }
            _ => return Err(malformed()),
        }
        let channel = (endpoint.connect_timeout(CONNECT_TIMEOUT))
            .http2_keep_alive_interval(KEEP_ALIVE)
            .keep_alive_timeout(KEEP_ALIVE)
            .keep_alive_while_idle(true)
            .connect_lazy();
        Ok(Transport::Remote(channel, self.token.clone()))
    }
}

/// Lets a coordinator's own slots be an ordinary worker, with no socket.
#[derive(Clone)]
pub enum Transport {
    Remote(Channel, Option<Token>),
    Own(Routes),
}

impl Service<http::Request<Body>> for Transport {
    type Response = http::Response<Body>;
    type Error = StdError;
    type Future = BoxFuture<Self::Response, StdError>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), StdError>> {
        match self {
            Self::Remote(channel, _) => channel.poll_ready(context).map_err(Into::into),
            Self::Own(_) => Poll::Ready(Ok(())),
        }
    }

    fn call(&mut self, mut request: http::Request<Body>) -> Self::Future {
        match self {
            Self::Remote(channel, token) => {
                let header =
                    token.as_ref().map(|token| (http::header::AUTHORIZATION, token.header()));
                request.headers_mut().extend(header);
                let answer = channel.call(request);
                Box::pin(async { Ok(answer.await?) })
            }
            Self::Own(server) => {
                let answer = server.call(request);
                Box::pin(async { Ok(answer.await?) })
            }
        }
    }
}
