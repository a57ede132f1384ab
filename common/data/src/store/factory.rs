//! The one place where clients are built.
//!
//! Left to itself, object_store turns to the cloud's metadata address whenever it finds no
//! credentials. Here that happens only when the user asks for it; otherwise the store is refused
//! before any request.

use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as S3};
use object_store::azure::{AzureConfigKey as Azure, MicrosoftAzureBuilder};
use object_store::gcp::{GcpCredential, GoogleCloudStorageBuilder, GoogleConfigKey as Gcs};
use object_store::list::PaginatedListStore;
use object_store::local::LocalFileSystem;
use object_store::{
    BackoffConfig, ClientOptions, ObjectStore, RetryConfig, StaticCredentialProvider,
};
use ocdl_settings::flag::CREDENTIALS;
use ocdl_settings::{Location, Provider, Redacted};

use super::variables::{Environment, Variables};

const UNUSABLE_GOOGLE_KEY: &str = "the Google key cannot be read; set GOOGLE_APPLICATION_CREDENTIALS \
    to the path of its JSON file, or GOOGLE_SERVICE_ACCOUNT_KEY to that file's contents, without \
    quotes around them";

/// What to do about a bucket for which the environment has no credentials.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Credentials {
    /// Refuse.
    #[default]
    Required,
    /// Send unsigned requests.
    Anonymous,
    /// Ask the cloud's metadata service for the machine's identity.
    Instance,
}

pub(super) trait Bucket: ObjectStore + PaginatedListStore {}
impl<T: ObjectStore + PaginatedListStore> Bucket for T {}

/// Which way a client's large transfers go.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Down,
    Up,
}

/// A download may take any time, but may not stall. The timeout for that runs until a reply begins,
/// so it would also cap an upload, and a client for uploads gets none.
pub(super) fn environment(direction: Direction) -> Environment {
    let text = |(key, value): (std::ffi::OsString, std::ffi::OsString)| {
        Some((key.into_string().ok()?, value.into_string().ok()?))
    };
    let mut environment: Environment = std::env::vars_os().filter_map(text).collect();
    for name in ["AWS_READ_TIMEOUT", "GOOGLE_READ_TIMEOUT", "AZURE_READ_TIMEOUT"] {
        let chosen = environment.remove(name).filter(|value| !value.trim().is_empty());
        if direction == Direction::Down {
            environment.insert(name.into(), chosen.unwrap_or_else(|| "60s".into()));
        }
    }
    environment
}

pub(super) fn build(
    provider: Provider,
    bucket: &str,
    credentials: Credentials,
    environment: &Environment,
) -> Result<Arc<dyn Bucket>, String> {
    match provider {
        Provider::S3 => s3(bucket, credentials, environment),
        Provider::Gcs => gcs(bucket, credentials, environment),
        Provider::Azure => azure(bucket, credentials, environment),
    }
}

/// The client that writes to the volume of a local `root`.
pub(super) fn local(root: &Location) -> Result<Arc<dyn ObjectStore>, String> {
    let flushes = ocdl_platform::can_flush(Path::new(&root.to_string()));
    if !flushes {
        tracing::warn!("{root}: this file system cannot flush, so a power cut may lose new files");
    }
    let volume = LocalFileSystem::new_with_prefix(format!("{}/", root.volume()));
    Ok(Arc::new(volume.map_err(|error| error.to_string())?.with_fsync(flushes)))
}

fn s3(
    bucket: &str,
    credentials: Credentials,
    environment: &Environment,
) -> Result<Arc<dyn Bucket>, String> {
    let settings = Variables::read(environment, "AWS_")?;
    // Some servers lack bulk deletes, and ocdl deletes one object at a time.
    let builder = AmazonS3Builder::new()
        .with_client_options(client(&settings))
        .with_retry(retry())
        .with_disable_bulk_delete(true);
    let mut builder = settings.iter().fold(builder, |b, (key, value)| b.with_config(key, value));
    let has = |keys: &[S3]| keys.iter().all(|key| builder.get_config_value(key).is_some());
    let configured = has(&[S3::AccessKeyId, S3::SecretAccessKey])
        || has(&[S3::WebIdentityTokenFile, S3::RoleArn])
        || has(&[S3::ContainerCredentialsFullUri, S3::ContainerAuthorizationTokenFile]);
    match credentials {
        Credentials::Required if !configured => {
            return Err(missing("AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"));
        }
        Credentials::Anonymous if !configured => {
            builder =
                builder.with_skip_signature(true).with_access_key_id("").with_secret_access_key("");
        }
        _ => {}
    }
    shared(builder.with_bucket_name(bucket).build())
}

fn gcs(
    bucket: &str,
    credentials: Credentials,
    environment: &Environment,
) -> Result<Arc<dyn Bucket>, String> {
    let settings = Variables::read(environment, "GOOGLE_")?;
    let bare = GoogleCloudStorageBuilder::new()
        .with_client_options(client(&settings))
        .with_retry(retry())
        .with_bucket_name(bucket);
    let set = |builder: GoogleCloudStorageBuilder, (key, value)| builder.with_config(key, value);
    let mut builder = settings.iter().fold(bare.clone(), set);
    let (home, file) = ocdl_platform::GCLOUD_LOGIN;
    let login = environment.get(home).map(|home| Path::new(home).join(file));
    let keys = [Gcs::ServiceAccount, Gcs::ServiceAccountKey, Gcs::ApplicationCredentials];
    let configured = keys.iter().any(|key| builder.get_config_value(key).is_some())
        || login.as_ref().is_some_and(|file| file.exists());
    let [account, key, application] = keys.map(|key| builder.get_config_value(&key));
    let files = [account.map(PathBuf::from), application.map(PathBuf::from).or(login)];
    let texts = files.into_iter().flatten().filter_map(|file| std::fs::read_to_string(file).ok());
    let fixed = |bearer| Arc::new(StaticCredentialProvider::new(GcpCredential { bearer }));
    match (builder.get_config_value(&Gcs::BearerToken), credentials) {
        (Some(token), _) => builder = builder.with_credentials(fixed(token)),
        (None, Credentials::Required) if !configured => {
            return Err(missing("GOOGLE_APPLICATION_CREDENTIALS"));
        }
        // Skipping signatures does not cover writes, which would still look for a token.
        (None, Credentials::Anonymous) if !configured => {
            builder = builder.with_skip_signature(true).with_credentials(fixed(String::new()));
        }
        _ => {}
    }
    shared(builder.with_bucket_name(bucket).build()).or_else(|_| {
        // What object_store says of a key quotes it, so only other faults are told in its words.
        let others = settings.iter().filter(|(key, _)| !keys.contains(key));
        shared(others.fold(bare, set).with_credentials(fixed(String::new())).build())?;
        let unsupported = texts.chain(key).find_map(|text| unsupported_by_gcs(&text));
        Err(unsupported.unwrap_or_else(|| UNUSABLE_GOOGLE_KEY.into()))
    })
}

/// What to say of credentials of a kind that object_store does not read.
fn unsupported_by_gcs(credentials: &str) -> Option<String> {
    let fields: serde_json::Value = serde_json::from_str(credentials).ok()?;
    let kind = fields["type"].as_str()?;
    let kinds =
        ["external_account", "external_account_authorized_user", "impersonated_service_account"];
    kinds.contains(&kind).then(|| format!(
        "Google credentials of the type {kind} are not supported; use a service account's key, a \
         user's login, {CREDENTIALS} instance, or a token in GOOGLE_BEARER_TOKEN"
    ))
}

fn azure(
    bucket: &str,
    credentials: Credentials,
    environment: &Environment,
) -> Result<Arc<dyn Bucket>, String> {
    let settings = Variables::read(environment, "AZURE_")?;
    let builder =
        MicrosoftAzureBuilder::new().with_client_options(client(&settings)).with_retry(retry());
    let builder = settings.iter().fold(builder, |b, (key, value)| b.with_config(key, value));
    let has = |keys: &[Azure]| {
        keys.iter().all(|key| builder.get_config_value(key).is_some_and(|v| v != "false"))
    };
    let kinds: [(&str, &[Azure]); 6] = [
        ("bearer_token", &[Azure::Token]),
        ("access_key", &[Azure::AccessKey]),
        ("workload_identity", &[Azure::ClientId, Azure::AuthorityId, Azure::FederatedTokenFile]),
        ("client_secret", &[Azure::ClientId, Azure::AuthorityId, Azure::ClientSecret]),
        ("sas_token", &[Azure::SasKey]),
        ("azure_cli", &[Azure::UseAzureCli]),
    ];
    let of_kind = |kind| builder.clone().with_config(Azure::CredentialType, kind);
    let builder = match (kinds.iter().find(|(_, keys)| has(keys)), credentials) {
        (Some(&(kind, _)), _) => of_kind(kind),
        (None, Credentials::Instance) => of_kind("managed_identity"),
        (None, Credentials::Anonymous) => {
            of_kind("bearer_token").with_bearer_token_authorization("").with_skip_signature(true)
        }
        (None, Credentials::Required) => {
            return Err(missing("AZURE_STORAGE_ACCOUNT_NAME and AZURE_STORAGE_ACCOUNT_KEY"));
        }
    };
    shared(builder.with_container_name(bucket).build())
}

/// An `http://` endpoint is taken at its word.
fn client(settings: &Variables<'_, impl FromStr + AsRef<str> + Copy>) -> ClientOptions {
    ClientOptions::new().with_timeout_disabled().with_allow_http(settings.has_plain_endpoint())
}

/// Enough for a hiccup. Longer failures are for [`Patience`](super::Patience), which says why it waits.
fn retry() -> RetryConfig {
    let (init_backoff, max_backoff) = (Duration::from_millis(200), Duration::from_secs(1));
    let backoff = BackoffConfig { init_backoff, max_backoff, base: 2.0 };
    RetryConfig { backoff, max_retries: 30, retry_timeout: Duration::from_secs(5) }
}

fn missing(variables: &str) -> String {
    format!(
        "no credentials: set {variables}, or pass {CREDENTIALS} anonymous for a public bucket \
         or {CREDENTIALS} instance for this machine's identity"
    )
}

fn shared(store: object_store::Result<impl Bucket>) -> Result<Arc<dyn Bucket>, String> {
    Ok(Arc::new(store.map_err(|error| Redacted(error).to_string())?))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn builds(
        provider: Provider,
        credentials: Credentials,
        variables: &[(&str, &str)],
    ) -> Result<(), String> {
        let environment =
            variables.iter().map(|&(name, value)| (name.into(), value.into())).collect();
        build(provider, "bucket", credentials, &environment).map(drop)
    }

    #[test]
    fn without_credentials_no_client_is_built() {
        let unhelpful = [
            ("AWS_ENDPOINT", "http://127.0.0.1:9"),
            ("AWS_ACCESS_KEY_ID", ""),
            ("AWS_SECRET_ACCESS_KEY", ""),
            ("AWS_ROLE_ARN", "role"),
            ("AZURE_STORAGE_ACCOUNT_NAME", "account"),
            ("AZURE_CLIENT_ID", "client"),
            ("TOKEN", "stray"),
        ];
        for provider in [Provider::S3, Provider::Gcs, Provider::Azure] {
            let refusal = builds(provider, Credentials::Required, &unhelpful).unwrap_err();
            assert!(refusal.starts_with("no credentials"), "{refusal}");
            builds(provider, Credentials::Anonymous, &unhelpful).unwrap();
        }
    }

    #[test]
    fn an_external_account_is_refused_by_name_and_a_token_stands_in() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, r#"{"type": "external_account", "audience": "pool"}"#).unwrap();
        let named = ("GOOGLE_APPLICATION_CREDENTIALS", file.path().to_str().unwrap());
        let refusal = builds(Provider::Gcs, Credentials::Required, &[named]).unwrap_err();
        assert!(refusal.contains("type external_account are not supported"), "{refusal}");
        builds(Provider::Gcs, Credentials::Required, &[named, ("GOOGLE_BEARER_TOKEN", "t")])
            .unwrap();
    }

    #[test]
    fn static_credentials_are_enough() {
        let variables = [
            ("AWS_ACCESS_KEY_ID", "id"),
            ("AWS_SECRET_ACCESS_KEY", "secret"),
            ("GOOGLE_BEARER_TOKEN", "token"),
            ("AZURE_STORAGE_ACCOUNT_NAME", "account"),
            ("AZURE_STORAGE_ACCOUNT_KEY", "c2VjcmV0"),
        ];
        for provider in [Provider::S3, Provider::Gcs, Provider::Azure] {
            builds(provider, Credentials::Required, &variables).unwrap();
        }
    }
}
