# From the project's root: docker build -f docker/Dockerfile -t coppice .
FROM debian:bookworm-slim AS build
COPY packaging/build-packages.txt /tmp/
RUN apt-get update && xargs -a /tmp/build-packages.txt \
    apt-get install -y --no-install-recommends dpkg-dev
WORKDIR /source
COPY . .
# dpkg-shlibdeps names the packages of the libraries that the programs load.
RUN cmake -B build -G Ninja && cmake --build build -j "$(nproc)" --target coppice coppice-server \
    && cmake --install build --component programs --strip --prefix /out \
    && mkdir debian && touch debian/control \
    && dpkg-shlibdeps -O /out/bin/* >/tmp/substvars && cut -d = -f 2- /tmp/substvars >/out/depends

FROM debian:bookworm-slim
COPY --from=build /out/depends /tmp/
RUN apt-get update && apt-get satisfy -y --no-install-recommends "$(cat /tmp/depends)" \
    && rm -rf /var/lib/apt/lists/* /tmp/depends \
    && useradd --uid 7450 --user-group --home-dir /data coppice \
    && install -d -o coppice -g coppice -m 700 /data
COPY --from=build /out/bin/ /usr/local/bin/
COPY docker/health-check /usr/local/bin/

USER 7450:7450
WORKDIR /data
VOLUME /data
ENV COPPICE_DATA_DIR=/data COPPICE_LISTEN=0.0.0.0:7450
EXPOSE 7450
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m CMD ["health-check"]
STOPSIGNAL SIGTERM
ENTRYPOINT ["coppice-server"]
