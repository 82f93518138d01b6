# From the repository's root: docker build -f deploy/Dockerfile -t abpmct .
FROM python:3.11-slim-bookworm

COPY . /src
RUN pip install --no-cache-dir --constraint /src/deploy/constraints.txt "/src[s3]" \
    && useradd --uid 10001 --create-home abpmct \
    && install -d -o abpmct -m 700 /data /store /tls /cache

USER 10001
ENV XDG_CACHE_HOME=/cache
EXPOSE 8000
ENTRYPOINT ["abpmct"]
CMD ["serve", "--data-dir", "/data", "--host", "0.0.0.0", "--port", "8000"]
