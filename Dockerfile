FROM node:22-bookworm-slim AS build
WORKDIR /build
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:22-bookworm-slim
# tini is process 1: it passes signals on, and reaps the children of a killed capture process.
RUN apt-get update \
  && apt-get install --yes --no-install-recommends tini \
  && rm -rf /var/lib/apt/lists/*
WORKDIR /usr/local/lib/takeup
COPY --from=build /build/package.json ./
COPY --from=build /build/node_modules node_modules
COPY --from=build /build/schemas schemas
COPY --from=build /build/recipes recipes
COPY --from=build /build/dist dist
RUN ln -s /usr/local/lib/takeup/dist/cli/main.js /usr/local/bin/takeup \
  && install -d -o node -g node /data

USER 1000:1000
WORKDIR /data
ENTRYPOINT ["tini", "--", "takeup"]
CMD ["run", "/data/recipe.yaml"]
