# From the project's root: docker build -f docker/Dockerfile -t ntripkit .
ARG PYTHON_VERSION=3.11

FROM python:${PYTHON_VERSION}-slim AS build
# Such as "cluster".
ARG EXTRAS=""
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY ntripkit ntripkit
RUN python -m venv --without-pip /opt/ntripkit \
    && python -m pip --python /opt/ntripkit/bin/python install --no-cache-dir ".${EXTRAS:+[$EXTRAS]}"

FROM python:${PYTHON_VERSION}-slim
COPY --from=build /opt/ntripkit /opt/ntripkit
RUN install -d -o 10001 -g 10001 /var/lib/ntripkit
ENV PATH=/opt/ntripkit/bin:$PATH
USER 10001:10001
WORKDIR /var/lib/ntripkit
EXPOSE 2101 8080
ENTRYPOINT ["ntripkit"]
CMD ["run", "/etc/ntripkit/ntripkit.toml"]
