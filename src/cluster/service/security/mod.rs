//! Who may call a coordinator, and what they may have it touch.

mod owner;
mod roots;
mod token;

use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::Arc;

pub use owner::{Connections, NOT_THE_OWNER, Sorted};
pub use roots::Roots;
pub use token::Token;
use tokio::net::TcpListener;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ServerConfig, crypto};
use tonic::transport::Identity;

use crate::cube::{Error, Result};

/// What protects a server's ports.
#[derive(Clone, Default)]
pub struct Guard {
    pub token: Option<Token>,
    pub tls: Option<Tls>,
    /// Whether any address will do without them.
    pub insecure: bool,
}

impl Guard {
    pub fn scheme(&self) -> &'static str {
        if self.tls.is_some() { "https" } else { "http" }
    }

    /// Accepts connections. On loopback without a token, only those of this process's user count.
    pub fn sort(&self, socket: TcpListener) -> Sorted {
        let is_shared = self.token.is_some()
            || socket.local_addr().is_ok_and(|address| !address.ip().to_canonical().is_loopback());
        owner::sort(socket, (!is_shared).then(|| rustix::process::geteuid().as_raw()))
    }

    /// Refuses to expose `address`, which `flag` gave, without protection.
    pub fn permit(&self, flag: &str, address: SocketAddr) -> Result<()> {
        let lacking = [
            self.token.is_none().then_some("a token (--token-file or SWATHMEND_TOKEN)"),
            self.tls.is_none().then_some("TLS (--tls-cert and --tls-key)"),
        ];
        let lacking = lacking.into_iter().flatten().collect::<Vec<_>>().join(" and ");
        if address.ip().to_canonical().is_loopback() || lacking.is_empty() {
            return Ok(());
        }
        if !self.insecure {
            return Err(Error::refused(format!(
                "{flag} {address} can be reached from other machines, so it needs {lacking}; \
                 --insecure does without"
            )));
        }
        tracing::warn!("{flag} {address} is open to other machines without {lacking}");
        Ok(())
    }
}

/// A server's certificate and key, in the forms that gRPC and HTTP take.
#[derive(Clone)]
pub struct Tls {
    pub(super) grpc: Identity,
    pub(super) http: Arc<ServerConfig>,
}

impl Tls {
    pub fn read(certificate: &Path, key: &Path) -> Result<Self> {
        let (chain_pem, chain) = certificates(certificate)?;
        let key_pem = read(key)?;
        let refuse = |why: String| Error::refused(format!("cannot use {}: {why}", key.display()));
        // The parser's own message may quote the file.
        let secret = PrivateKeyDer::from_pem_slice(&key_pem)
            .map_err(|_| refuse("expected an unencrypted private key in PEM".into()))?;
        #[allow(deprecated, reason = "it is what tonic and S3 use, and it builds without CMake")]
        let provider = crypto::ring::default_provider();
        let http = ServerConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()
            .and_then(|config| config.with_no_client_auth().with_single_cert(chain, secret))
            .map_err(|cause| refuse(format!("with {}: {cause}", certificate.display())))?;
        Ok(Self { grpc: Identity::from_pem(chain_pem, key_pem), http: http.into() })
    }
}

/// A PEM file, and the certificates in it, of which there is at least one.
pub(super) fn certificates(path: &Path) -> Result<(Vec<u8>, Vec<CertificateDer<'static>>)> {
    let pem = read(path)?;
    match CertificateDer::pem_slice_iter(&pem).collect::<Result<Vec<_>, _>>() {
        Ok(found) if !found.is_empty() => Ok((pem, found)),
        _ => Err(Error::refused(format!("{} holds no certificate in PEM", path.display()))),
    }
}

pub(super) fn is_loopback(host: &str) -> bool {
    let ip = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host.eq_ignore_ascii_case("localhost") || ip.is_ok_and(|ip| ip.to_canonical().is_loopback())
}

/// Without the byte-order mark that some editors add.
fn read(path: &Path) -> Result<Vec<u8>> {
    let bytes = std::fs::read(path)
        .map_err(|cause| Error::refused(format!("cannot read {}: {cause}", path.display())))?;
    Ok(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).to_vec())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_loopback_is_served_without_protection() {
        let permits = |insecure, address: &str| {
            Guard { insecure, ..Guard::default() }.permit("--listen", address.parse().unwrap())
        };
        for address in ["127.0.0.1:1", "127.0.0.2:1", "[::1]:1"] {
            assert_eq!(permits(false, address), Ok(()));
        }
        for address in ["0.0.0.0:1", "[::]:1", "192.0.2.1:1"] {
            assert!(permits(false, address).unwrap_err().to_string().contains("--insecure"));
            assert_eq!(permits(true, address), Ok(()));
        }
    }
}
